"""Formula text and a data frame in, clean arrays out.

This is the only part of the package that knows patsy, or how data are stored.
"""
