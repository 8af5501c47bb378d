"""Capture histories, study designs, and their files."""
