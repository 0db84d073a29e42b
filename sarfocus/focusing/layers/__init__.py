"""Internal layers at any dip: find their dips in the pulses, and point a narrow beam at each.

A layer is a specular reflector. It returns only the ray that meets it squarely, so a beam that
looks straight down loses a steep one, and a wide beam adds the noise of every other angle.

sounding      the records that layers are sought in: a line's pulses, or a focused image
normal_rays   the exact ray that meets a layer squarely, between it and the antenna
slant_stacks  stacks short frames of pulses along every slant, where each layer is one peak
facets        follows each peak's ray down to a facet of layer, and drops what is no layer
dips          fills in the dip at every pixel between the facets
beams         sums the pulses about each pixel's normal ray, which gives the matched image
steep         tells whether a line has steep layers, and puts them into its power image
"""
