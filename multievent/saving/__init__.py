"""Fits and posteriors on disk, as plain data. docs/saved-results.md defines the format."""
