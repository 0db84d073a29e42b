# A simulated valley under 1 km of ice, seen by PASIN2's twelve antennas with unequal receivers.
version: 1
seed: 3
antennas: pasin2
radar: {start_time: 1.5e-6, samples: 400, pulse_rate: 62.5, beam: 34}
flight: {length: 2000, speed: 55, heave: "2:700", roll: "2.5:600"}
surface: {elevation: 1500, amplitude: 30, diffuse: 0.1}
bed:
  profile: ["0:960", "1100:1030", "2200:980"]
  across: ["-650:-170", "60:0", "600:-120"]   # offset to the right:depth beyond the profile's
  hills: "6:450"
  width: 1150
  spacing: 14
  amplitude: 0.1
noise: 1.1
faults:
  channels:
    - {channel: P2, gain: 2, phase: 100, delay: 5e-9}
    - {channel: B6, gain: -2.5, phase: -60}
    - {channel: SA, gain: 1, phase: 150, delay: -6e-9}
    - {channel: SA, gain: 1, phase: -120, delay: 2.3e-9, from_pulse: 1400}
