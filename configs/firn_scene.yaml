# 10 km from blue ice onto deep firn. The layer at 900 m and the bed at 1000 m are level.
seed: 5
radar: {start_time: 1.5e-6, samples: 420, beam: 50}
flight: {length: 10000, heave: "3:900", sway: "4:1500"}
surface: {undulation: "4:2500", amplitude: 30}
firn_air_content: firn_air_content.csv
reflectors:
  - {depth: 900, amplitude: 1}
bed: {profile: ["0:1000"], amplitude: 0.6, roughness: 0.5, spacing: 4}
noise: 0.3
