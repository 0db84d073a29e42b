"""Measurements of pulses and images, for figures and reports."""
