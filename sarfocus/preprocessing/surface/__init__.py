"""The surface from its own echo: find it, follow its phase, and weigh it against `clearance`."""
