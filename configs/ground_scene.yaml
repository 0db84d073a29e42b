# 120 m walked over bare ice with a 50 MHz ground radar, whose antennas are 4 m apart.
# The record starts 60 ns before the radar transmits.
radar: {carrier_frequency: 50e6, bandwidth: 40e6, sample_rate: 250e6, samples: 400, pulse_rate: 4, real: true, beam: 120}
flight: {length: 120, height: 0, speed: 1}
transmitter_offsets: ["-2:0:0"]
receiver_offsets: ["2:0:0"]
layers: []
targets:
  - {distance: 40, depth: 30}
  - {distance: 80, depth: 55}
bed: {profile: ["0:80", "120:100"], amplitude: 0.3, roughness: 0.3, spacing: 0.5}
faults: {direct_wave: "10:13.3e-9", system_delay: 60e-9}
noise: 0.3
