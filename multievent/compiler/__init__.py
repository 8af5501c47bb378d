"""Turns a definition, its formulas and a study into arrays."""
