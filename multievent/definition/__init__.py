"""What a model is: matrices, parameters, sojourns and their checks."""
