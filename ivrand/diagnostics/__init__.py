"""Checks of a trial, from unadjusted arm means under its design."""
