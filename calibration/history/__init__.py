"""Supply response estimated from observed years, on generic arrays."""
