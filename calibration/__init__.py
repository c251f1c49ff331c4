"""Highest posterior density calibration on generic arrays. No files."""
