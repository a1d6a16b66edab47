"""The neural policy's Numba kernel."""
