"""The interface between the programs, which read a speaker's utterances, and the ways to robust features."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, Protocol

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.lazy import Signal
from kaldi_robust.front_end.features.repair import OnEstimates


class Stages(Protocol):
    """The way from one speaker's checked signals to their features."""

    def utterance(self, key: str, signal: Signal, on_estimates: OnEstimates | None = None) -> Any:
        """Do the work that needs no other utterance."""

    def speaker(self, utterances: Iterable[Any]) -> Iterator[tuple[str, Array]]:
        """From what `utterance` gave to keys and features, in order. Use them up before starting on another speaker."""
