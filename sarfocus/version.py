"""The release number, which every product records."""

__version__ = "0.10.0"
