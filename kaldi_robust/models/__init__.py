"""Gaussian mixtures and networks."""
