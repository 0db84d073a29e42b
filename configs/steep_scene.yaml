# A short simulated line over one steep fold, for docs/how-to/steep-layers.md.
version: 1
seed: 3
radar: {start_time: 2e-6, samples: 224, pulse_rate: 62.5, beam: 68}
flight: {length: 2600, heave: "3:1700"}
surface: {elevation: 1200, amplitude: 100}
layering: {count: 10, depth: "70:480", amplitude: "5:2", drape: 0, folds: "0:2200", steepest_dip: 15}
bed: {profile: ["0:630", "1300:605", "2600:640"], amplitude: 0.6, spacing: 5}
noise: 1
