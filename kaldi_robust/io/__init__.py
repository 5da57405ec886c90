"""Kaldi's files, pipes and tables."""
