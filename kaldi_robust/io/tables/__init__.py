"""Kaldi's tables, and the kinds of entries that they hold."""
