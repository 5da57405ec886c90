"""The channels of a recording on one clock, and the way back to their own."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.lazy import LazyArray, Signal, columns_of
from kaldi_robust.dsp.resample import read_between
from kaldi_robust.microphones.clocks import Clock
from kaldi_robust.microphones.layout import Layout

_SPARED_SECONDS = 0.25  # at either end, which is as exactly as the survey knows where speech starts


def _read_by(samples: Signal, clocks: Sequence[Clock], length: int) -> LazyArray:
    """Each channel as its clock says, with zeros beyond its ends."""
    sharing = {clock: [n for n, other in enumerate(clocks) if other == clock] for clock in clocks}

    def read(start: int, stop: int) -> Array:
        result = np.empty((stop - start, len(clocks)), np.float32)
        for clock, channels in sharing.items():
            part = columns_of(samples, channels)
            result[:, channels] = read_between(part, clock.offset, 1 + clock.drift, start, stop)
        return result

    return LazyArray((length, len(clocks)), read)


class Timeline:
    """It runs at the rate of the `anchor` channel, from the start of the earliest recorder to the end of the last."""

    def __init__(self, recording: Signal, layout: Layout, anchor: int) -> None:
        self._recording = recording
        self._layout = layout
        self.anchor = anchor
        length, channels = recording.shape
        to_common = layout.clocks.get(anchor, Clock()).inverse()
        clocks = [layout.clocks.get(n, Clock()).after(to_common) if n != anchor else Clock() for n in range(channels)]
        start = math.floor(min(clock.inverse().at(0) for clock in clocks))
        stop = math.ceil(max(clock.inverse().at(length) for clock in clocks))
        self.clocks = [clock.after(Clock(start)) for clock in clocks]
        """For each channel, from the timeline's samples to its own."""
        self.aligned = _read_by(recording, self.clocks, stop - start) if layout.clocks else recording
        """(samples, channels)."""

    def restored(self, treated: LazyArray) -> LazyArray:
        """From `aligned` after some treatment to each channel's own time. Only the change is moved."""
        if not self._layout.clocks:
            return treated
        recording = self._recording
        change = LazyArray(treated.shape, lambda start, stop: treated[start:stop] - self.aligned[start:stop])
        moved = _read_by(change, [clock.inverse() for clock in self.clocks], len(recording))
        return LazyArray(recording.shape, lambda start, stop: recording[start:stop] + moved[start:stop])

    def dead(self, channel: int, times: Array) -> Array:
        """Whether the channel has a gap, has not begun or has ended, at each of those samples of the timeline."""
        own = self.clocks[channel].at(times)
        edges = self._layout.gaps.get(channel, np.empty(0)).ravel()
        return np.asarray((np.searchsorted(edges, own, "right") % 2 == 1) | (own < 0) | (own >= len(self._recording)))

    def start_of(self, channel: int) -> int:
        """Where on the timeline a channel begins."""
        return round(float(self.clocks[channel].inverse().at(0)))

    def span(self, channels: Sequence[int], rate: float, may_move: bool) -> range:
        """The part of the timeline to give where those channels become one. It is the anchor's, if that will do.

        Else, with `may_move`, it is that of the first other channel that has all their speech, or else a longer one.
        """
        length = len(self._recording)
        starts = [self.start_of(n) for n in (self.anchor, *channels)]
        ends = [self.clocks[n].inverse().at(own) for n, own in self._layout.speech_ends.items() if n in channels]
        times = np.concatenate([np.empty(0), *ends])
        if not (may_move and len(times)):
            return range(starts[0], starts[0] + length)
        spared = _SPARED_SECONDS * rate
        for start in starts:
            if start - spared <= times.min() and times.max() <= start + length + spared:
                return range(start, start + length)
        return range(min(starts), max(starts) + length)
