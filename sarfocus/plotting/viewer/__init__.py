"""The window in which a person corrects picks. It reads and writes no files.

Each module imports only those before it:

- `editing` holds the guides that are being changed, and draws nothing.
- `display` draws the radargram, the picks and the guides.
- `window` turns keys and clicks into changes to those two.
- `session` opens a real window, and steps through lines in it.
"""
