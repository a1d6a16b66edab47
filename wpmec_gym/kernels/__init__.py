"""Numba kernels. Only functions marked ``entry`` can be called from Python."""
