"""Find reflectors in an image: the bed, the internal layers, and the bed across the track."""
