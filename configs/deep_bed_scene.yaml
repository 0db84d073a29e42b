# A simulated rough bed under 3.4 km of ice and the paper's firn, for comparing ice models.
radar: {start_time: 41e-6, samples: 420}
flight: {length: 4400, height: 340, heave: "3:900"}
layers: ["100:1.3"]
bed:
  profile: ["0:3400", "2110:3412", "2160:3408", "2205:3380", "2250:3402", "2290:3410", "4400:3400"]
  amplitude: 0.3
  roughness: 1.5
  spacing: 7
noise: 0.6
