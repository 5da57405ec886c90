"""Programs on whole corpora: the log and the progress of a run, and how make-feats runs an extractor on a piece."""
