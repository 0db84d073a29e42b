# Files of format version 1, which every release must open. All are simulated. Never rewrite them.
version: 1
radar: {start_time: 1.8e-6, samples: 48}
flight: {length: 150, heave: "1:300"}
surface: {amplitude: 5}
targets: [{distance: 75, depth: 60}]
noise: 0.05
