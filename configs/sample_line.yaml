# Settings for the simulated line in data/sample/line.h5.
version: 1
layers: ["100:1.3"]
aperture: 40
depth: "-40:820:2"
