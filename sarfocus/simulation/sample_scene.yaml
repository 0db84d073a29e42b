# The sample scene: the paper's radar, 340 m above 3.4 km of ice. Everything here is simulated.
# Lengths are in metres, times in seconds, frequencies in hertz and angles in degrees.
version: 1
seed: 1
radar:
  carrier_frequency: 150e6
  bandwidth: 13e6
  sample_rate: 24e6
  pulse_rate: 78.125
  samples: 1200
flight:
  length: 6000
  height: 340
  speed: 55.2
  heave: "3:900"            # amplitude:wavelength
  sway: "5:1700"
surface:
  elevation: 1200
  undulation: "2:4000"
  amplitude: 30
layers: ["100:1.3"]         # thickness:index
ice_index: 1.78
reflectors:                 # depth at the middle of the line; a positive dip deepens forward
  - {depth: 150, dip: 0.1, amplitude: 3.0}
  - {depth: 215, dip: 0.15, amplitude: 1.6}
  - {depth: 270, dip: 0.2, amplitude: 2.4}
  - {depth: 360, dip: 0.3, amplitude: 1.2}
  - {depth: 420, dip: 0.45, amplitude: 2.0}
  - {depth: 530, dip: 0.7, amplitude: 1.0}
  - {depth: 610, dip: 1.0, amplitude: 1.8}
  - {depth: 740, dip: 1.6, amplitude: 0.9}
  - {depth: 880, dip: 2.3, amplitude: 1.5}
  - {depth: 1030, dip: 3.1, amplitude: 1.2}
  - {depth: 1200, dip: 4.0, amplitude: 1.6}
  - {depth: 1560, dip: 2.0, amplitude: 0.7}
  - {depth: 1800, dip: 0.0, amplitude: 1.0}
  - {depth: 2030, dip: -1.8, amplitude: 0.6}
  - {depth: 2300, dip: -3.5, amplitude: 1.2}
  - {depth: 2520, dip: -4.0, amplitude: 0.7}
  - {depth: 2700, dip: -4.5, amplitude: 0.9}
targets:
  - {distance: 900, depth: 1450, amplitude: 0.8}
  - {distance: 2600, depth: 2180, amplitude: 0.8}
  - {distance: 4500, depth: 2950, amplitude: 0.8}
bed:                        # level under the first half of the line, hilly under the second
  profile: ["0:3400", "3400:3400", "4100:3270", "4700:3440", "5400:3220", "6200:3380"]
  roughness: 1.0
  amplitude: 0.2
  spacing: 3
noise: 0.25
