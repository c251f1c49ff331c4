"""The Armington market model."""
