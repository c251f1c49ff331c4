"""Loading, checking and making studies, model sets and scenarios."""
