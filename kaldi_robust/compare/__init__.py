"""Comparing front ends before a recogniser: test sets, candidates, recognisers, scores and the page."""
