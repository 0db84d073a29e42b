"""Formats for other programs: tables of picks, images, and maps."""
