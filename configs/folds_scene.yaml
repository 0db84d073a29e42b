# Simulated folds whose dips reach 20°, over a rough bed. `sarfocus horizons` is for such layers.
version: 1
seed: 3
radar: {samples: 640}
flight: {length: 8000, heave: "3:1700", turbulence: "1:600"}
surface: {elevation: 1200, undulation: "2:5000", amplitude: 1000}
layering:
  count: 30
  depth: "80:1250"
  amplitude: "5:1.6"
  drape: 0
  folds: "0:4500"           # steepest_dip sets their size
  steepest_dip: 20
bed:
  profile: ["0:1700", "2500:1640", "5000:1720", "8000:1660"]
  hills: "6:500"
  amplitude: 0.6
  spacing: 4
noise: 1
