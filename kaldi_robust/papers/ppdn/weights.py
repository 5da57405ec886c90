"""The mathematics of power distribution normalisation: from band powers P to weights w, both (frames, channels).

Equations are those of Kim and Stern, "Power Function-Based Power Distribution Normalization Algorithm for Robust
Speech Recognition". A *ratio* is the logarithm of the arithmetic mean over the geometric mean.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import Doubles, Floats

SILENCE = 1e-8
"""Powers up to this are digital silence, and are left out: one zero would make the geometric mean zero."""

MAX_EXPONENT = 10
WIDEST_EXPONENTS = 0.1, 100.0
"""Without clipping, these still keep a steady tone or a lone click from having no finite root."""

START_FRAMES = 10
_RUN_FRAMES = 1 << 14

_TOLERANCE, _MAX_STEPS = 1e-4, 30  # convergence is quadratic, so the last step leaves far less than the tolerance
_UNIT = 1e-10  # in this unit, the tenth power of any power from SILENCE to float32's largest fits float64
_COUNT, _MEAN_LOG, _PEAK, _SMOOTH_PEAK, _MOMENTS = range(5)  # a channel's state: n, S2, M, Q, then S1 by exponent


class Distribution:
    """The band powers of one utterance, relative to each channel's peak so that no power of them overflows."""

    def __init__(self, powers: Array) -> None:
        """The powers are overwritten, and all work goes by runs of frames, so that an hour's are held only once."""
        log_peaks = np.log(powers.max(axis=0, initial=SILENCE))
        self._logs, self._silent = powers, np.log(np.float32(SILENCE)) - log_peaks
        self.counts = np.zeros(powers.shape[1], np.int64)
        """For each channel, the frames that are not digital silence."""
        sums = np.zeros(powers.shape[1])
        for logs in self._runs():
            logs[:] = np.log(np.maximum(logs, SILENCE)) - log_peaks
            self.counts += (logs > self._silent).sum(axis=0)
            sums += np.sum(logs * (logs > self._silent), axis=0, dtype=np.float64)
        self._mean_log = sums / np.maximum(self.counts, 1)

    def _runs(self) -> Iterator[Array]:
        return (self._logs[first : first + _RUN_FRAMES] for first in range(0, len(self._logs), _RUN_FRAMES))

    def ratios(self, exponents: Array) -> tuple[Array, Array]:
        """Equation 5, the ratio of P**a, and its derivative by a. Both are 0 in a silent channel."""
        total, weighted = np.zeros((2, len(exponents)))
        for logs in self._runs():
            raised = np.exp(logs * exponents.astype(np.float32)) * (logs > self._silent)
            total += raised.sum(axis=0, dtype=np.float64)
            weighted += (raised * logs).sum(axis=0, dtype=np.float64)
        total = np.maximum(total, 1)  # the peak alone gives 1
        return np.log(
            total / np.maximum(self.counts, 1)
        ) - exponents * self._mean_log, weighted / total - self._mean_log

    def weights(self, exponents: Array, frames: slice = slice(None)) -> Array:
        """Equation 11."""
        single = exponents.astype(np.float32)
        return np.exp(self._logs[frames] * (single - 1)) / single

    def __len__(self) -> int:
        return len(self._logs)


def batch_exponents(utterances: Sequence[Distribution], clean: Array, most: float, least: float = 1) -> Array:
    """Solve equation 6 for each channel by Newton-Raphson, between two bounds.

    Several utterances meet the clean ratio on average, which is how that was measured; their levels may differ.
    The ratio is convex and rising in the exponent, so after one step the iteration descends to the root.
    """
    exponents = np.ones(len(clean))
    counts = sum((each.counts for each in utterances), np.zeros(len(clean)))
    for _ in range(_MAX_STEPS):
        sums = sum((each.counts * np.array(each.ratios(exponents)) for each in utterances), np.zeros((2, len(clean))))
        step = (counts * clean - sums[0]) / np.maximum(sums[1], 1e-30)
        previous, exponents = exponents, np.where(counts > 1, np.clip(exponents + step, least, most), 1)
        if np.abs(exponents - previous).max() < _TOLERANCE:
            break
    return exponents


def _update(state: Doubles, power: float, forgetting: float, max_exponent: int) -> None:
    """Equations 13, 14, 17 and 18. Until 1 / (1 - λ) frames have been seen, the averages are plain means."""
    state[_COUNT] += 1
    share = 1 / state[_COUNT]
    if state[_COUNT] > START_FRAMES:
        share = max(share, 1 - forgetting)
    state[_MEAN_LOG] += share * (math.log(power) - state[_MEAN_LOG])
    state[_PEAK] = max(forgetting * state[_PEAK], power)
    state[_SMOOTH_PEAK] += share * (state[_PEAK] - state[_SMOOTH_PEAK])
    raised = 1.0
    for index in range(_MOMENTS, _MOMENTS + max_exponent):
        raised *= power
        state[index] += share * (raised - state[index])


def _running_ratio(state: Doubles, exponent: int) -> float:
    """Equation 15."""
    return math.log(state[_MOMENTS + exponent - 1]) - exponent * state[_MEAN_LOG]


def _running_exponent(state: Doubles, below: float, clean: float, max_exponent: int) -> float:
    """Equation 16, by linear interpolation between whole exponents. `below` is the ratio at exponent 1."""
    if below >= clean or state[_COUNT] < 2:
        return 1.0
    for exponent in range(2, max_exponent + 1):
        above = _running_ratio(state, exponent)
        if above >= clean:
            return exponent - (above - clean) / (above - below)
        below = above
    return float(max_exponent)


@kernel
def _track(
    powers: Floats,
    frames: int,
    channels: int,
    start: int,
    clean: Doubles,
    forgetting: float,
    max_exponent: int,
    ceiling: float,
    states: Doubles,
    weights: Floats,
    ratios: Floats,
) -> None:
    """The first `start` frames share the state that follows the last of them."""
    for i in range(frames):
        for j in range(channels):
            state = states[j * (_MOMENTS + max_exponent) :]
            if powers[i * channels + j] > SILENCE:
                _update(state, powers[i * channels + j] * _UNIT, forgetting, max_exponent)
            if i + 1 < start:
                continue
            ratio = _running_ratio(state, 1) if state[_COUNT] else 0.0
            exponent = _running_exponent(state, ratio, clean[j], max_exponent)
            for k in range(0 if i + 1 == start else i, i + 1):
                at = k * channels + j
                ratios[at], weights[at] = ratio, 1.0
                if exponent > 1:  # equation 19
                    relative = min(powers[at] * _UNIT / state[_SMOOTH_PEAK], ceiling)
                    weights[at] = math.pow(relative, exponent - 1) / exponent


class Tracker:
    """The online estimator of one signal. With `limited`, a power above the smoothed peak counts as that peak."""

    def __init__(self, clean: Array, forgetting: float, max_exponent: int, limited: bool) -> None:
        self._clean, self._forgetting, self._max_exponent = np.array(clean, np.float64), forgetting, max_exponent
        self._ceiling = 1.0 if limited else math.inf
        self._states = np.zeros((len(clean), _MOMENTS + max_exponent))
        self.frames = 0

    def advance(self, powers: Array) -> tuple[Array, Array]:
        """The weights and the running ratios of the next frames. The first call brings START_FRAMES, or all."""
        frames, channels = powers.shape
        if channels != len(self._clean):
            raise ValueError(f"powers of {channels} channels do not fit {len(self._clean)} clean ratios")
        weights, ratios = np.empty((2, frames, channels), np.float32)
        _track(
            np.ascontiguousarray(powers, np.float32), frames, channels, 1 if self.frames else min(frames, START_FRAMES),
            self._clean, self._forgetting, self._max_exponent, self._ceiling, self._states, weights, ratios,
        )  # fmt: skip
        self.frames += frames
        return weights, ratios


def mean_running_ratios(powers: Array, forgetting: float) -> Array:
    """For each channel, what the online estimator reads on average. Its short memory makes that less than G."""
    _, ratios = Tracker(np.zeros(powers.shape[1]), forgetting, 1, True).advance(powers)
    first = min(len(powers), START_FRAMES) - 1
    heard = powers[first:] > SILENCE
    return np.sum(ratios[first:] * heard, axis=0, dtype=np.float64) / np.maximum(heard.sum(axis=0), 1)
