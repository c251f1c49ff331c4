"""Batched quadratic programmes, their derivatives, and roots."""
