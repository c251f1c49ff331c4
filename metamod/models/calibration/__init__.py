"""A model set's side of calibration: its base point, targets and new parameters."""
