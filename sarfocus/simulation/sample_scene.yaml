# The sample scene: a PASIN-like radar, 340 m above 2.6 km of ice. Everything here is simulated.
# Lengths are in metres, times in seconds, frequencies in hertz and angles in degrees.
version: 1
seed: 1
radar:
  carrier_frequency: 150e6
  bandwidth: 13e6
  sample_rate: 24e6
  pulse_rate: 78.125
  samples: 1024
  gain: 165                 # dB, which puts the surface echo 90 dB over the noise
flight:
  length: 8000
  height: 340
  speed: 55.2
  heave: "2:1900"           # amplitude:wavelength
  turbulence: "2:600"
  sway: "5:1700"
  roll: "3:800"
surface:
  elevation: 1200
  undulation: "2:4000"
  amplitude: 0.126          # -18 dB
  diffuse: 0.16
layers: ["100:1.3"]         # thickness:index
ice_index: 1.78
spreading: true
absorption: 8               # dB/km, one way
layering:
  count: 150
  depth: "15:2250"
  amplitude: "0.004:0.0004" # -48 dB in the firn, -68 dB at depth
  drape: 0.55
  folds: "22:2600"
targets:
  - {distance: 2600, depth: 2330, amplitude: 0.8}
bed:                        # level under the first third of the line, hilly under the rest
  profile: ["0:2750", "2800:2750", "3700:2560", "4500:2790", "5000:2700", "5700:2420", "6500:2680",
            "7200:2560", "8200:2760"]
  hills: "9:450"
  lakes: ["1300:2300:0.5"]  # start:end:amplitude
  roughness: 2.0
  amplitude: 0.03
  spacing: 3
noise: 1
faults:
  direct_wave: "40000:0.1e-6"   # amplitude:delay
  clipping: 36000
  surface_multiple: 0.01
  bed_multiple: 0.08
  coherent_noise: 1.5
  bursts: "300:4"           # amplitude:count
  clearance_wander: "0.5:300"
