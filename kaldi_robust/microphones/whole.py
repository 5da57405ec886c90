"""The chain on a recording that can be read anywhere: its layout decides what is done to which channels.

    parties: remove the leaks → each party by itself ─┐
    array:   align → dereverberate → beam ────────────┴→ check that no speech is lost

Every result is made block by block as it is read. The modules of the filters load SciPy, so they are imported only
where one is needed.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.lazy import LazyArray, Signal, columns_of, part_of
from kaldi_robust.errors import warn
from kaldi_robust.estimator.weights import Weights
from kaldi_robust.microphones.blocks import Grid, Treat, in_blocks
from kaldi_robust.microphones.faults import Reporter
from kaldi_robust.microphones.guard import Guard
from kaldi_robust.microphones.joining import Joiner
from kaldi_robust.microphones.layout import COPIES, SINGLE, Layout
from kaldi_robust.microphones.levels import frame_shift
from kaldi_robust.microphones.options import ARRAY, PARTIES
from kaldi_robust.microphones.timeline import Timeline

_FILTER_GRID = Grid(seconds=12, margin=1.5)
_LEAK_GRID = Grid(seconds=20, margin=3)
_LEAST_TURN_SECONDS = 3
_TURN_MARGIN_SECONDS = 1
_FAINT_GAIN = 2.5  # a first channel that needs more than this does not stand for its group


class _Joined(NamedTuple):
    samples: LazyArray
    """(samples, 1)."""
    aligned: LazyArray
    """All channels at the same times."""


class Chain:
    """With `keeps`, results are kept for a reader who jumps about, as one of segments does."""

    def __init__(self, samples: Signal, rate: float, layout: Layout, weights: Weights, keeps: bool = False) -> None:
        self.layout = layout
        self._samples = samples
        self._rate = rate
        self._weights = weights
        self._keeps = keeps

    def _in_blocks(self, timeline: Timeline, grid: Grid, treat: Treat, outputs: int) -> LazyArray:
        # Channels that are far apart are read at several places at once.
        keeps = self._keeps or any(abs(clock.offset) > self._rate for clock in self.layout.clocks.values())
        return in_blocks(timeline.aligned, self._rate, grid, treat, outputs, keeps)

    def _each_channel(self, timeline: Timeline, grid: Grid, treat: Callable[..., Array]) -> LazyArray:
        """All channels after a treatment on one clock, each in its own time."""
        # The result must not refer to the chain, which holds it, or its blocks would wait for the garbage collector.
        bound = partial(treat, rate=self._rate, guard=Guard(self._rate, self._weights))
        treated = self._in_blocks(timeline, grid, lambda samples, _: bound(samples), self._samples.shape[1])
        return timeline.restored(treated)

    @cached_property
    def cleaned(self) -> Signal:
        """All (samples, channels) without the parties' leaks, each in its own time."""
        if not self.layout.leaks:
            return self._samples
        from kaldi_robust.microphones.leaks.block import Path
        from kaldi_robust.microphones.leaks.removal import without_leaks

        timeline = Timeline(self._samples, self.layout, self.layout.spoken[0])
        shift = frame_shift(self._rate)
        middle = len(self._samples) / 2
        paths = []
        for source, target, lag, gains in self.layout.leaks:
            sent = timeline.clocks[source].inverse().at(middle)
            got = timeline.clocks[target].inverse().at(middle + shift * lag.at(middle / shift))
            paths.append(Path(source, target, float(got - sent), gains))

        return self._each_channel(timeline, _LEAK_GRID, partial(without_leaks, paths=paths))

    @cached_property
    def dereverberated(self) -> LazyArray:
        """The same without late echo."""
        from kaldi_robust.microphones.drying import without_echo

        timeline = Timeline(self.cleaned, self.layout, self.layout.spoken[0])
        treat = partial(without_echo, layout=self.layout, report=Reporter(beamform=False))
        return self._each_channel(timeline, _FILTER_GRID, treat)

    def _joiner(self, groups: Sequence[list[int]], reference: int, beamform: bool) -> Joiner:
        """For one channel with those groups' speech. It has the reference's times, or else the first channel's."""
        channels = [channel for group in groups for channel in group]
        timeline = Timeline(self.cleaned, self.layout, reference if reference in channels else min(channels))
        return Joiner(timeline, self._rate, self.layout.gains, groups, reference, self._weights, beamform)

    def _joined(self, joiner: Joiner, may_move: bool) -> _Joined:
        """With `may_move`, the times give way where another recorder has speech from before or after them."""
        timeline = joiner.timeline
        span = timeline.span(joiner.channels, self._rate, may_move)
        late = timeline.start_of(timeline.anchor) - span.start
        if late or len(span) != len(self._samples):
            warn(
                f"other channels hold speech from before or after channel {timeline.anchor}, so the result lasts "
                f"{len(span) / self._rate:.2f} s, and has that channel's times plus {late / self._rate:.3f} s"
            )
        samples = self._in_blocks(timeline, _FILTER_GRID, joiner, 1)
        return _Joined(*(part_of(each, span.start, span.stop) for each in (samples, timeline.aligned)))

    def _beam(self, reference: int, is_party: bool) -> Joiner:
        layout = self.layout
        groups = layout.groups
        report = Reporter(beamform=True)
        if is_party:
            groups = [group for group in groups if reference in group] or [[reference]]
        else:
            report.left_out(layout.idle)
        if layout.are_copies:
            groups = [[reference if reference in group else min(group)] for group in groups]
        if len(groups) > 1:
            report.added("have talkers of their own, as in a call")
        return self._joiner(groups, reference, beamform=True)

    def beamformed(self, reference: int, is_party: bool, may_move: bool) -> LazyArray:
        """The beams of all groups, added up as (samples, 1). If the reference `is_party`, only its own group's."""
        return self._joined(self._beam(reference, is_party), may_move).samples

    def has_own_beam(self, turn: range) -> bool:
        """Whether a segment has enough speech to steer a beam, which then need not serve a talker who overlaps it."""
        return self.layout.kind == ARRAY and len(turn) >= _LEAST_TURN_SECONDS * self._rate

    def turn_beamformed(self, reference: int, is_party: bool, turn: range) -> LazyArray:
        """The same for those samples alone, with a beam that favours their talker."""
        joiner = self._beam(reference, is_party)
        origin = joiner.timeline.start_of(joiner.timeline.anchor)
        turn = range(origin + turn.start, origin + turn.stop)
        margin = round(_TURN_MARGIN_SECONDS * self._rate)
        start = max(turn.start - margin, 0)

        def treat(samples: Array, first: int) -> Array:
            return joiner(samples, start + first, turn)

        around = part_of(joiner.timeline.aligned, start, turn.stop + margin)
        beam = in_blocks(around, self._rate, _FILTER_GRID, treat, outputs=1, keeps=False)
        return part_of(beam, turn.start - start, turn.stop - start)

    def _with_first_leading(self, group: list[int]) -> list[int]:
        """Where no beam is made, a group's first channel stands for it, unless that is faint."""
        first = min(group)
        is_faint = self.layout.gains.get(first, 1.0) > _FAINT_GAIN
        return group if is_faint else sorted(group, key=lambda channel: channel != first)

    def one_channel(self, dereverb: bool, may_move: bool) -> LazyArray:
        """One microphone of each group, filled in from the others where it lacks speech, added up as (samples, 1)."""
        groups = [self._with_first_leading(group) for group in self.layout.groups]
        chain = self
        if dereverb:
            chain = Chain(self.dereverberated, self._rate, replace(self.layout, leaks=[]), self._weights, self._keeps)
        if self.layout.kind in (SINGLE, COPIES):
            return columns_of(chain.cleaned, groups[0][:1])
        return chain._joined(chain._joiner(groups, -1, beamform=False), may_move).samples

    def how_one_is_made(self) -> str:
        """What `one_channel` does, for a user who might rather choose one."""
        if self.layout.kind == PARTIES:
            return "the channels have talkers of their own, as in a call, so they are added up"
        used = self._with_first_leading(self.layout.groups[0])[0]
        mended = " wherever it has the speech" if self.layout.kind == ARRAY else ""
        return f"the audio has {self._samples.shape[1]} channels and channel {used} is used{mended}"

    def by_itself(self, group: list[int]) -> LazyArray:
        """A group's (samples, channels) on one clock. The first has all their speech, as `one_channel` makes it.

        Copies are taken once.
        """
        if len(group) == 1 or self.layout.are_copies:
            return columns_of(self.cleaned, [min(group)])
        group = self._with_first_leading(group)
        first, aligned = self._joined(self._joiner([group], -1, beamform=False), may_move=True)
        others = columns_of(aligned, sorted(group[1:]))
        return LazyArray((len(first), len(group)), lambda start, stop: np.c_[first[start:stop], others[start:stop]])
