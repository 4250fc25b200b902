"""Benchmarks of speed and validity, which pytest does not collect."""
