"""Timings of metamod against its peers. Run `python -m benchmarks --help`."""
