"""Many lines with many settings, from one YAML file."""
