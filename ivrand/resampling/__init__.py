"""Many assignments at once: populations, simulation, randomization tests, power."""
