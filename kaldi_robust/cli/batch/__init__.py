"""The parts of `make-feats`: the corpus, its pieces, the processes that work on them, and the results on disk."""
