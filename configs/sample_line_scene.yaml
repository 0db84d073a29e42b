# The scene behind data/sample/line.h5: a short, shallow, simulated line with a real radar's faults.
#   sarfocus simulate configs/sample_line_scene.yaml -o data/sample/line.h5
version: 1
seed: 2
radar: {start_time: 1.5e-6, samples: 272, gain: 111}
flight: {length: 1400, height: 340, heave: "2:700", turbulence: "1:400", sway: "3:1100"}
surface: {elevation: 900, undulation: "1.5:2500", amplitude: 0.126, diffuse: 0.16}
layers: ["100:1.3"]
ice_index: 1.78
spreading: true
absorption: 12
layering: {count: 45, depth: "12:600", amplitude: "0.006:0.0007", folds: "4:1200"}
targets:
  - {distance: 450, depth: 420, amplitude: 6.5}
  - {distance: 900, depth: 520, amplitude: 10.3}
bed:
  profile: ["0:700", "800:700", "1150:660", "1500:710"]
  roughness: 0.8
  amplitude: 0.04
noise: 0.02
faults:
  surface_multiple: 0.01
  coherent_noise: 0.03
  bursts: "6:2"
  clearance_wander: "0.5:300"
