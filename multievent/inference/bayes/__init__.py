"""Priors on a compiled problem, the sampler, and summaries of its draws."""
