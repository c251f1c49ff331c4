"""Meta-models and their extrapolation. No JAX and no files."""
