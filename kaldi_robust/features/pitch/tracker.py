"""From audio to the NCCF and the pitch of each frame.

Kaldi's offline programs run its online code, and scale the ballast by the audio that has arrived. So each frame's
ballast depends on the chunk in which it came, and a `_Schedule` works that out beforehand.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.lazy import PIECE_SAMPLES, Signal
from kaldi_robust.dsp.resample import Lowpass, resample
from kaldi_robust.features.pitch.correlation import correlations, interpolation
from kaldi_robust.features.pitch.options import PitchOptions, single
from kaldi_robust.features.pitch.search import Search
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import Doubles, Floats, Ints

_RUN_VALUES = 1 << 19  # frames times states, at a time
_MOST_OPEN_VALUES = 1 << 23  # only in minutes of digital silence does the path stay open so long
_TOLERANCE = 0.01  # under this change of the power, Kaldi revises nothing


def _frame_counts(samples: Array, finished: bool, options: PitchOptions) -> Array:
    length = options.window if finished else options.span
    if options.snip_edges:
        return np.where(samples < length, 0, (samples - length) // options.shift + 1)
    shifts = (samples - (0 if finished else length // 2)).astype(np.float32) / np.float32(options.shift)
    return np.where(samples < length, 0, (shifts + np.float32(0.5)).astype(np.int64))


def _frame_starts(frames: Array, options: PitchOptions) -> Array:
    return frames * options.shift + (0 if options.snip_edges else options.shift // 2 - options.span // 2)


def _arrived(length: int, options: PitchOptions) -> Array:
    """The resampled samples that are ready after each chunk of the input. The filter holds back its last ones."""
    old, new, chunk = int(options.sample_frequency), int(options.resample_frequency), options.chunk_samples or length
    ticks = math.lcm(old, new)
    reach = math.floor(single(single(options.lowpass_filter_width / (2 * single(options.lowpass_cutoff))) * ticks))
    ends = np.minimum(np.arange(1, -(-length // chunk) + 1) * chunk, length)
    return np.maximum(-(-(ends * (ticks // old) - reach) // (ticks // new)), 0)


@kernel
def _add_up(samples: Floats, length: int, ends: Ints, count: int, totals: Doubles, sums: Doubles) -> None:
    """`totals` carries the sum and the sum of squares. `sums` gets both at each of the ends, which lie within."""
    plain, squares, start = totals[0], totals[1], 0
    for n in range(count + 1):
        stop = ends[n] if n < count else length
        for i in range(start, stop):
            plain, squares = plain + np.float64(samples[i]), squares + np.float64(samples[i]) ** 2
        start, target = stop, sums[2 * n :] if n < count else totals
        target[0], target[1] = plain, squares


def _variances(signal: Signal, ends: Array) -> Array:
    """Of the samples before each of those rising places."""
    sums, totals = np.zeros((len(ends), 2)), np.zeros(2)
    for start in range(0, len(signal), PIECE_SAMPLES):
        piece = signal[start : start + PIECE_SAMPLES]
        first, stop = np.searchsorted(ends, [start, start + len(piece)], "right").tolist()
        _add_up(piece, len(piece), (ends[first:stop] - start).clip(0, len(piece)), stop - first, totals, sums[first:])
    means, squares = sums.T / np.maximum(ends, 1)
    return np.maximum(squares - means**2, 0)


class _Schedule(NamedTuple):
    stops: Array
    """The frames that are done after each chunk, and last after the end of the audio."""
    ballasts: Array
    """The square root of each frame's."""
    revised: Array
    revision: int
    """The chunk after which the revised ones hold."""

    @classmethod
    def of(cls, low: Signal, length: int, options: PitchOptions) -> _Schedule:
        arrived = np.append(_arrived(length, options), len(low))
        stops = np.append(_frame_counts(arrived[:-1], False, options), _frame_counts(arrived[-1:], True, options))
        stops = np.minimum(stops, stops[-1])
        if options.nccf_ballast_online:
            powers = _variances(low, np.minimum(_frame_starts(np.arange(stops[-1]), options) + options.span, len(low)))
            revised, revision = powers, 0
        else:
            by_chunk, early = _variances(low, arrived), options.recompute_frame
            powers = by_chunk.repeat(np.diff(stops, prepend=0))
            revised, revision = powers.copy(), min(int(np.searchsorted(stops, early)), len(stops) - 1)
            if (np.abs(powers[:early] - by_chunk[revision]) > _TOLERANCE * (powers[:early] + by_chunk[revision])).any():
                revised[:early] = by_chunk[revision]
        scale = options.window * options.nccf_ballast**0.5
        return cls(stops, powers * scale, revised * scale, revision)


class _Pass:
    """One search from the first frame on. It writes into `raw`."""

    def __init__(self, low: Signal, ballasts: Array, options: PitchOptions, raw: Array) -> None:
        self._low, self._ballasts, self._options, self._raw = low, ballasts, options, raw
        step = single(math.log(1 + single(options.delta_pitch)) ** 2)
        self._search = Search(
            np.float32(options.soft_min_f0) * options.lags, single(step * single(options.penalty_factor))
        )
        self._nccf, self._done = np.empty((0, len(options.measured)), np.float32), 0

    def _frames(self, first: int, count: int) -> tuple[Array, int]:
        """Their samples, with zeros past the ends of the signal, and the distance between their starts."""
        options, start = self._options, int(_frame_starts(np.array(first), self._options))
        samples = np.zeros((count - 1) * options.shift + options.span, np.float32)
        present = self._low[max(start, 0) : start + len(samples)]
        samples[max(-start, 0) :][: len(present)] = present
        if not options.preemphasis_coefficient:
            return samples, options.shift
        frames = sliding_window_view(samples, options.span)[:: options.shift]
        places = start + options.shift * np.arange(count)[:, None] + np.arange(options.span)
        before = np.where(places == np.maximum(places[:, :1], 0), frames, np.roll(frames, 1, axis=1))
        emphasised = (frames - options.preemphasis_coefficient * before) * (places >= 0) * (places < len(self._low))
        return emphasised.astype(np.float32).ravel(), options.span

    def _write(self, path: Array) -> None:
        rows = self._raw[self._done - len(self._search) :][: len(path)]
        rows[:, 0] = np.einsum("tl,tl->t", self._nccf[: len(path)], interpolation(self._options).weights[path])
        rows[:, 1] = 1 / self._options.lags[path]

    @property
    def open_frames(self) -> int:
        """How many of the last ones may still change."""
        return len(self._search) - self._search.settled()

    def advance(self, stop: int) -> None:
        """Write the best path to that frame."""
        search, states = self._search, len(self._options.lags)
        while self._done < stop:
            final = 0
            if len(search):
                final = max(search.settled(), len(search) - _MOST_OPEN_VALUES // states)
                self._write(search.best_path()[:final])
                search.drop(final)
            count = min(stop - self._done, _RUN_VALUES // max(states, self._options.span) + 1)
            ballasts = self._ballasts[self._done : self._done + count]
            nccf, fits = correlations(*self._frames(self._done, count), ballasts, self._options)
            search.advance(fits)
            self._nccf, self._done = np.concatenate([self._nccf[final:], nccf]), self._done + count
        self._write(search.best_path())


def track(signal: Signal, options: PitchOptions) -> Iterator[tuple[Array, bool]]:
    """(frames, 2): the NCCF and the pitch in Hz, and whether that is all of them.

    Unless the first pass of an online decoder is simulated, there is only that last result. Else those before are
    the frames that are ready after each chunk, as they then stand.
    """
    lowpass = Lowpass(single(options.lowpass_cutoff), options.lowpass_filter_width)
    low = resample(signal, int(options.sample_frequency), int(options.resample_frequency), lowpass)
    if len(low) < options.window:
        yield np.empty((0, 2), np.float32), True
        return
    schedule = _Schedule.of(low, len(signal), options)
    raw, chunks = np.empty((schedule.stops[-1], 2), np.float32), len(schedule.stops) - 2
    final = early = _Pass(low, np.column_stack([schedule.ballasts, schedule.revised]), options, raw)
    if options.simulate_first_pass_online:
        early = _Pass(low, np.column_stack([schedule.ballasts, schedule.ballasts]), options, raw)
    for chunk, stop in enumerate(schedule.stops[: chunks * options.simulate_first_pass_online].tolist()):
        (current := early if chunk < schedule.revision else final).advance(stop)
        open_frames = current.open_frames
        # Kaldi counts the steps back to the last frame that is still open, and goes on to the frame before the first.
        yield raw[: stop - min(open_frames - (0 < open_frames < stop), options.max_frames_latency)], False
    final.advance(len(raw))
    yield raw, True
