"""Estimation, and the tools that work on its results."""
