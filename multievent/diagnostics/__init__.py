"""Goodness of fit, model choice and decoding."""
