"""The steps that users call, one a module, and their results."""
