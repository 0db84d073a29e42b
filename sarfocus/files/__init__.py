"""File handling that knows nothing of radar: safe writes, checksums, text and YAML."""
