"""Where the antenna and the surface are, in true metres."""
