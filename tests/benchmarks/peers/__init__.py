"""Hand-written programs that the benchmarks measure the engine against: `tmb`, `jags` and `nuts` (NumPyro).

Each has a `NAME` and an `available()`, takes plain arrays and runs in a process of its own. None imports
the engine, so their answers are independent checks too.
"""
