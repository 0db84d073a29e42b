# Settings for the sample scene (configs/scene.yaml). `sarfocus template` lists them all.
version: 1
layers: ["100:1.3"]
ice_index: 1.78
attenuation: 8
depth: "-60:3200:4"
