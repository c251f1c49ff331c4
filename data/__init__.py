"""Bundled data: synthetic examples, cited factors and published figures."""
