"""What programs share: the option parser, the table loop, the log, progress and batch conversion."""

SUBCOMMANDS = ("adapt", "compare", "drop-in", "export", "inspect", "ledger", "make-feats", "plot", "segment")
"""Reached only through `kaldi-robust`; they have no launcher of their own."""
