"""What the programs that apply power distribution normalisation share."""

from __future__ import annotations

from kaldi_robust.cli.loop import Loop
from kaldi_robust.io.files import load_stats
from kaldi_robust.io.specifiers import one_file
from kaldi_robust.papers.ppdn.stats import PpdnStats


def load_clean_stats(loop: Loop, name: str) -> PpdnStats | None:
    """Return the user's clean statistics, or None if no file is named."""
    one_file(name, "the clean statistics", "give compute-ppdn-stats a plain file name, or use merge-robust-stats")
    return load_stats(loop.input(name), PpdnStats) if name else None
