"""Histogram equalisation for live use: F is each frame's rank among the frames of a sliding window."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.errors import OptionError
from kaldi_robust.features.matrix import as_feats
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import LANES, Doubles, Floats, Ints, load, splat, total, where
from kaldi_robust.options import keywords, option
from kaldi_robust.papers.heq.equalize import HeqOptions
from kaldi_robust.papers.heq.levels import Prior, Target
from kaldi_robust.papers.heq.safeguards import Coverage, forgotten_target_check, scant_curve, target_check
from kaldi_robust.papers.heq.stats import HeqStats
from kaldi_robust.papers.traits import LEAST_DIM
from kaldi_robust.streams import Stream

DEFAULT_WINDOW = 2000
_TRIAL_FRAMES = 50


@dataclass(frozen=True, kw_only=True)
class SlidingOptions(HeqOptions):
    """Where a frame's window lies."""

    window: int = option(
        0, f"Rank each frame among this many recent ones, say {DEFAULT_WINDOW}; 0 for none", minimum=0, maximum=100_000
    )
    min_window: int = option(100, "With --window, how many frames the first ones wait for", minimum=1)
    lookahead: int = option(0, "With --window, how many of its frames lie in the future", minimum=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.window and self.lookahead >= self.window:
            raise OptionError(f"--lookahead={self.lookahead} leaves a frame outside --window={self.window}; lower it")


def _mid_rank(value: float, column: Floats, start: int, stop: int) -> float:
    """How many of `column[start:stop]` lie below the value, where an equal one counts half."""
    # Counting 16 comparisons at a time beats keeping a sorted window, at any length that speech needs.
    zero = splat(0, np.float32)
    half = splat(0.5, np.float32)
    whole = stop - (stop - start) % LANES
    below = not_above = zero
    for n in range(start, whole, LANES):
        others = load(column, n)
        below = below + where(others < value, half, zero)
        not_above = not_above + where(others <= value, half, zero)
    rank = np.float64(total(below + not_above))
    for n in range(whole, stop):
        rank += 0.5 * (column[n] < value) + 0.5 * (column[n] <= value)
    return rank


@kernel
def _window_levels(
    columns: Floats, length: int, dim: int, first: int, frames: int, starts: Ints, stops: Ints, levels: Doubles
) -> None:
    """Equation 12: fill (frames, dim) `levels` with F of the frames from `first`, each within its own window.

    `columns` is (dim, length), and the window of frame `first + t` runs from `starts[t]` to `stops[t]`.
    """
    for d in range(dim):
        column = columns[d * length :]
        for t in range(frames):
            start, stop = starts[t], stops[t]
            levels[t * dim + d] = _mid_rank(column[first + t], column, start, stop) / (stop - start)


class _PriorTrial:
    """Suspends the wider statistics from the first block of frames that they cannot describe, until one that they can.

    Blocks are counted from the start of the stream, so the chunks do not matter.
    """

    def __init__(self, stats: HeqStats) -> None:
        self._coverage = Coverage(stats)
        self._held = np.empty((0, stats.dim), np.float32)
        self._failed_blocks = 0
        self._has_passed = False

    def take(self, chunk: Array) -> None:
        if self._has_passed:
            return
        self._held = np.concatenate([self._held, chunk])
        while len(self._held) >= _TRIAL_FRAMES:
            block, self._held = np.split(self._held, [_TRIAL_FRAMES])
            if self._coverage.includes(block):
                self._has_passed = True
                self._held = self._held[:0].copy()
            else:
                self._failed_blocks += 1

    def is_suspended(self, seen: Array) -> Array:
        """Whether they are out of use when each of those numbers of frames has come."""
        blocks = seen // _TRIAL_FRAMES
        return np.asarray((blocks >= 1) & (blocks <= self._failed_blocks))


class SlidingHeq(Stream):
    """Equalises a stream of frames. How the stream is cut into chunks does not change the result.

    A frame is ranked among the `window` frames that end `lookahead` frames after it. The first frames wait until
    `min_window` have come. `stats` are blended in as `prior_frames` frames, which steadies the start. `target`,
    `sigma`, `inverse_cdf` and `safeguards` are those of `apply_heq`.

    `finish` ends an utterance, and returns the frames that still wait. The window carries on into the next one.

    Chunks are (frames, dim). It is the live form of the map in Prasad and Zahorian, "Nonlinear Transformations of
    Speech Features to Compensate for Channel and Noise Effects in Speech Recognition".

    >>> stream = kr.SlidingHeq(lookahead=10)
    >>> len(stream.process(feats)), len(stream.finish())
    (188, 10)
    """

    _RESTARTS_ITSELF = True

    def __init__(
        self,
        stats: HeqStats | None = None,
        *,
        target: HeqStats | None = None,
        window: int = DEFAULT_WINDOW,
        sigma: float = SlidingOptions.sigma,
        inverse_cdf: str = SlidingOptions.inverse_cdf,
        prior_frames: float = SlidingOptions.prior_frames,
        min_window: int = SlidingOptions.min_window,
        lookahead: int = SlidingOptions.lookahead,
        safeguards: bool = SlidingOptions.safeguards,
    ) -> None:
        self._options = SlidingOptions(**keywords(SlidingOptions, locals()))
        if not window:
            raise OptionError("a sliding window needs at least one frame; for none, use apply_heq")
        self._target = Target(target, self._options.sigma, self._options.inverse_cdf)
        self._min_window = min(self._options.min_window, window)
        self._target_check = target_check(target) if safeguards else None
        self._start(stats)

    def _start(self, stats: HeqStats | None) -> None:
        dim = 0 if stats is None else stats.dim
        self._prior = None if stats is None else Prior(stats, self._options.prior_frames)
        self._check = self._target_check
        self._trial: _PriorTrial | None = None
        if self._options.safeguards and stats and dim >= LEAST_DIM:
            self._trial = _PriorTrial(stats)
            if self._target.stats is None:
                self._check = forgotten_target_check(stats)
        self._columns = np.empty((dim, 0), np.float32)  # (dim, frames): the past frames, then those that wait
        self._waiting = 0
        self._seen = 0

    def with_stats(self, stats: HeqStats | None) -> SlidingHeq:
        """A new stream like this one, for another speaker of the same input, whose kind is not judged again."""
        other = copy(self)
        other._start(stats)
        return other

    def process(self, feats: ArrayLike) -> Array:
        """Take (frames, dim) more, and return the frames whose windows are now complete."""
        return self._process(feats)

    def _checked(self, chunk: ArrayLike) -> Array:
        dim, length = self._columns.shape
        matrix = as_feats(chunk, dim or None, "earlier ones" if length else "the statistics")
        if matrix.size:
            self._target.check(matrix.shape[1])
        if self._check:
            self._check(matrix)
        return matrix

    def _step(self, chunk: Array) -> Array:
        if chunk.size:
            self._columns = np.concatenate([self._columns, chunk.T], axis=1) if self._columns.size else chunk.T.copy()
            self._waiting += len(chunk)
            self._seen += len(chunk)
            if self._trial:
                self._trial.take(chunk)
        if self._columns.shape[1] < self._min_window:
            return self._release(0)
        return self._release(max(self._waiting - self._options.lookahead, 0))

    def _end(self) -> Array:
        is_all_there_is = 0 < self._waiting == self._seen and not self._prior
        if self._options.safeguards and is_all_there_is:
            matrix = self._columns.T.copy()
            scant = scant_curve(HeqStats.estimate([matrix]), self._target)
            if scant:
                self._waiting = 0
                return scant(matrix)
        return self._release(self._waiting)

    def _release(self, frames: int) -> Array:
        """Equalise that many of the frames that wait, and drop the past that no later window reaches."""
        columns = np.ascontiguousarray(self._columns)
        dim, length = columns.shape
        if not frames:
            return np.empty((0, dim), np.float32)
        window = self._options.window
        first = length - self._waiting
        wanted_stops = first + 1 + self._options.lookahead + np.arange(frames)
        stops = np.minimum(np.maximum(wanted_stops, self._min_window), length)
        starts = np.maximum(stops - window, 0)
        levels: Array = np.empty((frames, dim))
        _window_levels(columns, length, dim, first, frames, starts, stops, levels)
        if self._prior:
            values = columns[:, first : first + frames].T.copy()
            blended = self._prior.blend(values, levels, (stops - starts)[:, None])
            if self._trial:
                suspended = self._trial.is_suspended(self._seen - length + stops)
                blended[suspended] = levels[suspended]
            levels = blended
        self._columns = columns[:, max(first + frames - window, 0) :].copy()
        self._waiting -= frames
        return self._target(levels)
