"""Calibration, and its comparison with the published methods."""
