"""Estimands, the choice of defaults, inference, and the checks of a fit."""
