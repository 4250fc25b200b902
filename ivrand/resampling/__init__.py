"""Many assignments at once, and randomization tests."""
