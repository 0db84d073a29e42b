version: 1
output_dir: out
figures: [quicklook]
exports: [csv]
defaults: {aperture: 20}
lines:
  - {name: line, input: pulses_1.h5, squint: 2}
variants:
  uniform: {no_firn: true}
