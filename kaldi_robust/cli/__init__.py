"""What all programs share: the option parser, the table loop, the log and progress. It has nothing of any one method.

`program` declares and runs a program, which is given a `job.Job`. A job is a `loop.Loop` with a command line and
outputs.
"""

SUBCOMMANDS = (
    "adapt", "compare", "copy-data-dir", "drop-in", "export", "inspect", "ledger", "make-feats", "plot", "segment",
)  # fmt: skip
"""These programs are reached only through `kaldi-robust`, and have no launcher of their own."""
