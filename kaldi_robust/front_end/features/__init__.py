"""Robust features. `public` and `stream` are the ways in, and `repair` applies the estimates to spectra."""
