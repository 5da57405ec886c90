"""Numba kernels as cached machine code, so that a warm start never imports numba."""
