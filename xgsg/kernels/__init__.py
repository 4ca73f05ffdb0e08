"""Numba and FFT routines: plain arrays in, plain arrays out."""
