"""Feature extractors, and the operations that Kaldi's recipes apply to their output."""
