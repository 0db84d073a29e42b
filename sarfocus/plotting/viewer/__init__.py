"""The window in which a person corrects picks. `window` is the way in; it knows no files."""
