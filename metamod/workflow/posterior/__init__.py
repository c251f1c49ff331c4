"""Posterior draws of calibrated models."""
