# The simulated sample line under three ice models. Relative paths start at this file's folder.
version: 1
output_dir: ../out/batch
figures: [quicklook, bed]
exports: [csv]
defaults:
  aperture: 80
  depth: "-40:820:2"
lines:
  - {name: sample, input: ../data/sample/line.h5}
variants:
  small-angle: {path: small-angle, no_firn: true}
  uniform: {no_firn: true}
  firn: {layers: ["100:1.3"]}
