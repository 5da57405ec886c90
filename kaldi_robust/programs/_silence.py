"""What the programs on silence statistics share."""

from __future__ import annotations

from dataclasses import dataclass

from kaldi_robust.errors import OptionError
from kaldi_robust.io.specifiers import is_table
from kaldi_robust.options import Options, option


@dataclass(frozen=True, kw_only=True)
class SilenceStatsOptions(Options):
    static_dim: int = option(0, "Dimensions before the deltas; 0 means 13 of 26, 39 or 52, and else all", minimum=0)
    binary: bool = option(True, "Write in binary, not text")


def global_file(name: str) -> str:
    """`name`, unless it is a table."""
    if is_table(name):
        raise OptionError(f"silence statistics are one global file, but {name} is a table; give a plain file name")
    return name
