# A short simulated valley under PASIN2's twelve antennas, for docs/how-to/array.md. Three of the
# receivers have errors, and the phase of SA slips part of the way along.
version: 1
seed: 3
antennas: pasin2
radar: {start_time: 2e-6, samples: 144, pulse_rate: 62.5, beam: 34}
flight: {length: 480, speed: 55, heave: "2:500", roll: "2.5:600"}
surface: {elevation: 1500, amplitude: 30, diffuse: 0.1}
bed:
  profile: ["0:335", "280:350", "560:340"]
  across: ["-400:-90", "40:0", "360:-60"]   # offset to the right:depth beyond the profile's
  width: 680
  spacing: 16
  amplitude: 0.4
noise: 1.1
faults:
  channels:
    - {channel: P2, gain: 2, phase: 100, delay: 5e-9}
    - {channel: B6, gain: -2.5, phase: -60}
    - {channel: SA, gain: 1, phase: 150, delay: -6e-9}
    - {channel: SA, gain: 1, phase: -120, delay: -6e-9, from_pulse: 340}
