"""Hidden Markov capture-recapture models from sympy matrices."""
