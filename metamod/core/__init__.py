"""Errors, statuses, table schemas, settings and the response matrix."""
