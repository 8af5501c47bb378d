"""Inference for a likelihood that a plugin writes itself."""
