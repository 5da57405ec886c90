"""The parts of `kaldi-robust compare`: test sets, front ends, recognisers, scores and the page."""
