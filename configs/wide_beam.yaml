# A wide beam with no taper, on a small part of the line that deep_bed_scene.yaml makes.
aperture: 90
window: none
along: "2120:2280"
depth: "3335:3435:1"
no_bed: true
