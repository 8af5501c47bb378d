"""Which parameters can be estimated."""
