version: 1
# reverse_samples: the first strong echo is where clearance puts the surface
reverse_samples: false
# conjugate: the surface echo's phase follows its delay by -1.00 ± 0.00, where +1 is right
conjugate: true
# system_delay: the surface echo comes 0.0 m before where clearance puts it, and that varies by 0.0 m rms along the line
system_delay: 0.0
# navigation_delay: the altitude keeps time with the echo, to 0.005 s
navigation_delay: 0.0
