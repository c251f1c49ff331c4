"""The posterior of one unit's response matrix, on generic arrays."""
