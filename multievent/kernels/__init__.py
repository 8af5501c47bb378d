"""Pure array functions, compiled once by numba for every model."""
