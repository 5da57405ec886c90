"""What the programs on silence statistics share."""

from __future__ import annotations

from dataclasses import dataclass

from kaldi_robust.options import Options, option


@dataclass(frozen=True, kw_only=True)
class SilenceStatsOptions(Options):
    static_dim: int = option(0, "Dimensions before the deltas; 0 means 13 of 26, 39 or 52, and else all", minimum=0)
    binary: bool = option(True, "Write in binary, not text")
