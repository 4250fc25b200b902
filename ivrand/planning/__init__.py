"""Populations, simulation and power."""
