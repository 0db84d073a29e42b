# The scene behind data/sample/line.h5: a short, shallow, simulated line.
#   sarfocus simulate configs/sample_line_scene.yaml -o data/sample/line.h5
version: 1
seed: 2
radar: {start_time: 1.5e-6, samples: 272}
flight: {length: 1400, height: 340, heave: "2:700", sway: "3:1100"}
surface: {elevation: 900, undulation: "1.5:2500", amplitude: 30}
layers: ["100:1.3"]
ice_index: 1.78
reflectors:
  - {depth: 170, dip: 0.5, amplitude: 1.5}
  - {depth: 300, dip: 3.0, amplitude: 0.8}
targets:
  - {distance: 450, depth: 420}
  - {distance: 900, depth: 520}
bed:
  profile: ["0:700", "800:700", "1150:660", "1500:710"]
  roughness: 0.8
  amplitude: 0.15
noise: 0.2
