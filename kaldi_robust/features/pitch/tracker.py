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
from kaldi_robust.dsp.framing import single
from kaldi_robust.dsp.lazy import PIECE_SAMPLES, Signal
from kaldi_robust.dsp.resample import Lowpass, resample, zero_padded
from kaldi_robust.features.pitch.correlation import correlations, interpolation
from kaldi_robust.features.pitch.options import PitchOptions
from kaldi_robust.features.pitch.search import Search
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import Doubles, Floats, Ints

_RUN_VALUES = 1 << 19  # frames times states, at a time
_MOST_OPEN_VALUES = 1 << 23  # only in minutes of digital silence does the path stay open so long
_TOLERANCE = 0.01  # under this change of the power, Kaldi revises nothing


def _frame_counts(samples: Array, finished: bool, options: PitchOptions) -> Array:
    """The frames that are ready after each of those numbers of samples. Until the end, a frame awaits all its lags."""
    needed = options.window if finished else options.span
    if options.snip_edges:
        counts = (samples - needed) // options.shift + 1
    else:
        usable = samples if finished else samples - needed // 2
        shifts = usable.astype(np.float32) / np.float32(options.shift)
        counts = (shifts + np.float32(0.5)).astype(np.int64)
    return np.where(samples < needed, 0, counts)


def _first_frame_start(options: PitchOptions) -> int:
    """The first sample of frame 0, which without `snip_edges` may lie before the signal."""
    return 0 if options.snip_edges else options.shift // 2 - options.span // 2


def _arrived(length: int, options: PitchOptions) -> Array:
    """For an input of `length` samples, the resampled ones ready after each chunk. The filter holds some back."""
    old_rate, new_rate = int(options.sample_frequency), int(options.resample_frequency)
    chunk = options.chunk_samples or length
    chunks = -(-length // chunk)
    chunk_ends = np.minimum(np.arange(1, chunks + 1) * chunk, length)
    # Times are counted in ticks, of which a sample has a whole number at either rate.
    tick_rate = math.lcm(old_rate, new_rate)
    filter_seconds = single(options.lowpass_filter_width / (2 * single(options.lowpass_cutoff)))
    filter_ticks = math.floor(single(filter_seconds * tick_rate))
    ready_ticks = chunk_ends * (tick_rate // old_rate) - filter_ticks
    return np.maximum(-(-ready_ticks // (tick_rate // new_rate)), 0)


@kernel
def _add_up(samples: Floats, length: int, ends: Ints, count: int, totals: Doubles, sums: Doubles) -> None:
    """Add the samples and their squares to the two `totals`. `sums` gets both as they are at each of `count` ends."""
    plain, squares = totals[0], totals[1]
    start = 0
    for n in range(count + 1):
        stop = ends[n] if n < count else length
        for i in range(start, stop):
            sample = np.float64(samples[i])
            plain += sample
            squares += sample**2
        target = sums[2 * n :] if n < count else totals
        target[0], target[1] = plain, squares
        start = stop


def _variances(signal: Signal, ends: Array) -> Array:
    """The variance of the samples before each of the `ends`, which must rise."""
    sums = np.zeros((len(ends), 2))
    totals = np.zeros(2)
    for start in range(0, len(signal), PIECE_SAMPLES):
        piece = signal[start : start + PIECE_SAMPLES]
        first, stop = np.searchsorted(ends, [start, start + len(piece)], "right").tolist()
        ends_in_piece = (ends[first:stop] - start).clip(0, len(piece))
        _add_up(piece, len(piece), ends_in_piece, len(ends_in_piece), totals, sums[first:])
    means, mean_squares = sums.T / np.maximum(ends, 1)
    return np.maximum(mean_squares - means**2, 0)


def _revised(powers: Array, power: float, frames: int) -> Array:
    """The powers, with that many of the first replaced by `power` if any of those is far from it."""
    revised = powers.copy()
    early = powers[:frames]
    if (np.abs(early - power) > _TOLERANCE * (early + power)).any():
        revised[:frames] = power
    return revised


class _Schedule(NamedTuple):
    """When Kaldi's online code would compute each frame, and with what ballast."""

    stops: Array
    """How many frames are done after each chunk, and last after the end of the audio."""
    ballasts: Array
    """The square root of each frame's ballast, as it is when the frame is first computed."""
    revised: Array
    """The same after the revision at --recompute-frame."""
    revision: int
    """The chunk after which the revised ballasts hold."""

    @classmethod
    def of(cls, resampled: Signal, length: int, options: PitchOptions) -> _Schedule:
        """The schedule of a signal that had `length` samples before it was resampled."""
        arrived = np.append(_arrived(length, options), len(resampled))
        frames = int(_frame_counts(arrived[-1], True, options))
        stops = np.minimum(np.append(_frame_counts(arrived[:-1], False, options), frames), frames)
        if options.nccf_ballast_online:
            frame_ends = _first_frame_start(options) + options.shift * np.arange(frames) + options.span
            powers = revised = _variances(resampled, np.minimum(frame_ends, len(resampled)))
            revision = 0
        else:
            chunk_powers = _variances(resampled, arrived)
            powers = chunk_powers.repeat(np.diff(stops, prepend=0))
            revision = min(int(np.searchsorted(stops, options.recompute_frame)), len(stops) - 1)
            revised = _revised(powers, chunk_powers[revision], options.recompute_frame)
        scale = options.window * options.nccf_ballast**0.5
        return cls(stops=stops, ballasts=powers * scale, revised=revised * scale, revision=revision)


class _Pass:
    """One search from the first frame on, which writes the NCCF and the pitch of each frame into `raw`.

    `ballasts` are as `correlations` takes them.
    """

    def __init__(self, resampled: Signal, ballasts: Array, options: PitchOptions, raw: Array) -> None:
        self._resampled = resampled
        self._ballasts = ballasts
        self._options = options
        self._raw = raw
        squared_step = single(math.log(1 + single(options.delta_pitch)) ** 2)
        softness = np.float32(options.soft_min_f0) * options.lags
        self._search = Search(softness, factor=single(squared_step * single(options.penalty_factor)))
        self._nccf = np.empty((0, len(options.whole_lags)), np.float32)  # of the frames that the search holds
        self._done = 0

    def _frames(self, first: int, count: int) -> tuple[Array, int]:
        """The samples of some frames, with zeros past the ends of the signal, and the distance between their starts."""
        options = self._options
        start = _first_frame_start(options) + first * options.shift
        samples = zero_padded(self._resampled, start, (count - 1) * options.shift + options.span)
        if not options.preemphasis_coefficient:
            return samples, options.shift
        # Each frame is pre-emphasised by itself, so they are laid end to end. Its first sample within the signal is
        # its own predecessor.
        frames = sliding_window_view(samples, options.span)[:: options.shift]
        places = start + options.shift * np.arange(count)[:, None] + np.arange(options.span)
        is_first = places == np.maximum(places[:, :1], 0)
        predecessors = np.where(is_first, frames, np.roll(frames, 1, axis=1))
        is_inside = (places >= 0) & (places < len(self._resampled))
        emphasised = (frames - options.preemphasis_coefficient * predecessors) * is_inside
        return emphasised.astype(np.float32).ravel(), options.span

    def _write(self, path: Array) -> None:
        """Write the results along a path, which starts at the oldest frame that the search holds."""
        first = self._done - len(self._search)
        rows = self._raw[first : first + len(path)]
        rows[:, 0] = np.einsum("tl,tl->t", self._nccf[: len(path)], interpolation(self._options).weights[path])
        rows[:, 1] = 1 / self._options.lags[path]

    def _drop_final_frames(self) -> None:
        """Write and forget the frames that have settled, and more if too many would stay open."""
        search = self._search
        most_open = _MOST_OPEN_VALUES // len(self._options.lags)
        final = max(search.settled(), len(search) - most_open)
        self._write(search.best_path()[:final])
        search.drop(final)
        self._nccf = self._nccf[final:]

    @property
    def open_frames(self) -> int:
        """How many of the last frames may still change."""
        return len(self._search) - self._search.settled()

    def advance(self, stop: int) -> None:
        """Search on until frame `stop`, and write the best path to there."""
        options = self._options
        run_frames = _RUN_VALUES // max(len(options.lags), options.span) + 1
        while self._done < stop:
            if len(self._search):
                self._drop_final_frames()
            count = min(stop - self._done, run_frames)
            samples, stride = self._frames(self._done, count)
            ballasts = self._ballasts[self._done : self._done + count]
            plain, ballasted = correlations(samples, stride, ballasts, options)
            self._search.advance(ballasted)
            self._nccf = np.concatenate([self._nccf, plain])
            self._done += count
        self._write(self._search.best_path())


def _latency(open_frames: int, frames: int, options: PitchOptions) -> int:
    """How many of its `frames` an online decoder holds back, if the last `open_frames` may still change."""
    # Kaldi counts the steps back to the last frame that is still open, and goes on to the frame before the first.
    steps = open_frames - 1 if 0 < open_frames < frames else open_frames
    return min(steps, options.max_frames_latency)


def track(signal: Signal, options: PitchOptions) -> Iterator[tuple[Array, bool]]:
    """Yield (frames, 2) matrices of the NCCF and the pitch in Hz, each with whether it has all the frames.

    Unless the first pass of an online decoder is simulated, there is only that last result. Else those before are
    the frames that are ready after each chunk, as they then stand.
    """
    lowpass = Lowpass(single(options.lowpass_cutoff), options.lowpass_filter_width)
    resampled = resample(signal, int(options.sample_frequency), int(options.resample_frequency), lowpass)
    if len(resampled) < options.window:
        yield np.empty((0, 2), np.float32), True
        return
    schedule = _Schedule.of(resampled, len(signal), options)
    raw = np.empty((schedule.stops[-1], 2), np.float32)
    revised = _Pass(resampled, np.column_stack([schedule.ballasts, schedule.revised]), options, raw)
    if options.simulate_first_pass_online:
        unrevised = _Pass(resampled, np.column_stack([schedule.ballasts, schedule.ballasts]), options, raw)
        # The last chunk comes together with the end of the audio, so those two stops make the last result.
        for chunk, stop in enumerate(schedule.stops[:-2].tolist()):
            current = unrevised if chunk < schedule.revision else revised
            current.advance(stop)
            yield raw[: stop - _latency(current.open_frames, stop, options)], False
    revised.advance(len(raw))
    yield raw, True
