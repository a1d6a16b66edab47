"""The fast solver's Numba kernels. docs/oracles.md derives the method; ``loop`` is the place to start."""
