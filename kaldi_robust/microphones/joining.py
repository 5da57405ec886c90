"""Making one channel of several, in one block of a recording: a beam or one microphone of each party, and their sum."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.tracks import widened
from kaldi_robust.estimator.weights import Weights
from kaldi_robust.microphones.faults import Reporter
from kaldi_robust.microphones.guard import Guard, patch
from kaldi_robust.microphones.levels import frame_shift
from kaldi_robust.microphones.timeline import Timeline

_UNEVEN = 1.5  # the gain from which a beam is brought to the level of its group's best channel
_GAP_EDGE = 2  # frames, within which the survey knows where a gap starts


class Joiner:
    """A `reference` other than -1 is the microphone that its group sounds like. Else that is the group's first."""

    def __init__(
        self,
        timeline: Timeline,
        rate: float,
        gains: Mapping[int, float],
        groups: Sequence[list[int]],
        reference: int,
        weights: Weights,
        beamform: bool,
    ) -> None:
        self.timeline = timeline
        self._rate = rate
        self._gains = gains
        self._groups = [sorted(group, key=lambda channel: channel != reference) for group in groups]
        self.channels = sorted(channel for group in groups for channel in group)
        self._reference = reference
        self._weights = weights
        self._beamform = beamform
        self._guard = Guard(rate, weights)
        self._report = Reporter(beamform=True)

    def _gain(self, channel: int, like: int) -> float:
        """What brings a channel to the level of another of its group."""
        return self._gains.get(channel, 1.0) / self._gains.get(like, 1.0)

    def _fill_in(self, output: Array, used: list[int], group: list[int], samples: Array, first: int) -> None:
        """Mend an output of the `used` channels from their group, where one of them is dead or speech is lost."""
        order = list(dict.fromkeys([*used, *group]))
        signals = samples[order]
        signals *= np.array([[self._gain(channel, used[0])] for channel in order], np.float32)
        shift = frame_shift(self._rate)
        times = first + np.arange(0, len(output), shift)
        dead = np.array([self.timeline.dead(channel, times) for channel in order])
        can_be_filled = np.asarray(dead[: len(used)].any(axis=0) & ~dead.all(axis=0))
        broken = widened(can_be_filled, _GAP_EDGE, _GAP_EDGE)
        for signal, is_dead in zip(signals, dead, strict=True):
            if broken.any():
                is_alive = ~widened(is_dead, _GAP_EDGE, _GAP_EDGE)
                patch(output, signal, broken & is_alive, shift, self._rate)
                broken &= ~is_alive
        self._guard.mend(output, signals)

    def _beams(self, samples: Array, turn: range) -> list[tuple[list[int], Array]]:
        """For each group, the channels that are sound enough to use, and their beam."""
        from kaldi_robust.microphones.filters import Scene  # which loads SciPy

        scene = Scene(samples, self._rate)
        judge = scene.judge()
        beams = []
        has_neighbours = samples.shape[1] < len(self.timeline.aligned)  # with which the reference should agree
        for group in self._groups:
            is_fixed = group[0] == self._reference
            (used,), left_out = judge.ranked(group, group[0] if is_fixed or has_neighbours else -1, is_fixed)
            self._report.left_out(left_out)
            beams.append((used, scene.beamformed(used, self._weights, turn)))
        return beams

    def __call__(self, samples: Array, first: int, turn: range | None = None) -> Array:
        """From (channels, samples), and where on the timeline they start, to (1, samples).

        A `turn` is the part of the timeline whose talker a beam is to favour.
        """
        turn = turn or range(len(self.timeline.aligned))
        if self._beamform:
            outputs = self._beams(samples, range(turn.start - first, turn.stop - first))
        else:
            outputs = [(group[:1], samples[group[0]].copy()) for group in self._groups]
        total = np.zeros((1, samples.shape[1]), np.float32)
        for group, (used, output) in zip(self._groups, outputs, strict=True):
            if self._beamform or len(group) > 1:
                self._fill_in(output, used, group, samples, first)
            gain = self._gain(used[0], group[0])
            total += output if 1 / _UNEVEN < gain < _UNEVEN else output * np.float32(gain)
        return total
