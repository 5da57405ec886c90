"""What a survey has found out about the channels of one recording."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from kaldi_robust.arrays import Array
from kaldi_robust.microphones.clocks import Clock
from kaldi_robust.microphones.options import ARRAY, PARTIES
from kaldi_robust.microphones.paths import Leak

SINGLE, COPIES = "single", "copies"


@dataclass(frozen=True)
class Layout:
    groups: list[list[int]]
    """The channels that hear one scene with speech, for each such scene. Each group has its best channel first."""
    idle: Mapping[int, str] = field(default_factory=dict)
    """The other channels, with what they hold instead."""
    are_copies: bool = False
    clocks: Mapping[int, Clock] = field(default_factory=dict)
    """The clocks that differ from the one that is common to the recording."""
    gains: Mapping[int, float] = field(default_factory=dict)
    """What brings a channel to the level of its group's best."""
    gaps: Mapping[int, Array] = field(default_factory=dict)
    """The (gaps, 2) starts and stops of each channel's samples in which it is dead."""
    speech_ends: Mapping[int, Array] = field(default_factory=dict)
    """If the clocks differ, the first and the last of each channel's samples that may be speech."""
    leaks: list[Leak] = field(default_factory=list)

    @property
    def kind(self) -> str:
        if len(self.groups) > 1:
            return PARTIES
        if len(self.groups[0]) == 1:
            return SINGLE
        return COPIES if self.are_copies else ARRAY

    @property
    def spoken(self) -> list[int]:
        """The channels of all groups."""
        return sorted(channel for group in self.groups for channel in group)


ONE_CHANNEL = Layout([[0]])
