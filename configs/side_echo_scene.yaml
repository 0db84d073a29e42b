# A simulated line that misleads the picker, for docs/how-to/correcting-picks.md. The bed is the
# rough reflector. The bright one at 620 m stands for the echo of a lake to one side.
version: 1
seed: 1
radar: {start_time: 2.0e-6, samples: 208, beam: 36, pulse_rate: 62.5}
flight: {length: 1500, heave: "3:900"}
surface: {elevation: 1500, amplitude: 30}
reflectors:
  - {depth: 130, amplitude: 0.4}
  - {depth: 260, amplitude: 0.25}
  - {depth: 620, amplitude: 20}
bed: {profile: ["0:450", "750:500", "1500:520"], amplitude: 0.15, spacing: 5}
noise: 0.25
