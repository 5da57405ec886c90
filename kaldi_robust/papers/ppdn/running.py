"""The online form of power distribution normalisation: from band powers P to weights w, by running averages.

This is section III of Kim and Stern. A *ratio* is the logarithm of the arithmetic mean over the geometric mean.
"""

from __future__ import annotations

import math

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import Doubles, Floats
from kaldi_robust.papers.ppdn.weights import SILENCE

MAX_EXPONENT = 10

START_FRAMES = 10
"""The first weights wait for this many frames."""

_UNIT = 1e-10  # in this unit, the tenth power of any power from SILENCE to float32's largest fits float64

# Places in the state of one channel.
_COUNT = 0  # of the frames that were not digital silence
_MEAN_LOG = 1  # S2 at the exponent 1
_PEAK = 2  # M
_SMOOTH_PEAK = 3  # Q
_MOMENTS = 4  # from here, S1 at each whole exponent from 1


def _share_of_frame(count: float, forgetting: float) -> float:
    """The paper's 1 - λ, for frame number `count`. Until 1 / (1 - λ) frames have come, the averages are plain means."""
    share = 1 / count
    if count > START_FRAMES:
        share = max(share, 1 - forgetting)
    return share


def _average_powers(state: Doubles, power: float, share: float, max_exponent: int) -> None:
    """Equation 13: S1, the running mean of P**a, for each whole exponent a."""
    raised = 1.0
    for index in range(_MOMENTS, _MOMENTS + max_exponent):
        raised *= power
        state[index] += share * (raised - state[index])


def _average_log(state: Doubles, power: float, share: float) -> None:
    """Equation 14: S2, the running mean of ln P. At the exponent a, it is a times this."""
    state[_MEAN_LOG] += share * (math.log(power) - state[_MEAN_LOG])


def _running_ratio(state: Doubles, exponent: int) -> float:
    """Equation 15: the ratio of P**a, which is ln S1 - S2."""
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


def _follow_peak(state: Doubles, power: float, forgetting: float) -> None:
    """Equation 17: M, the peak power, which decays."""
    state[_PEAK] = max(forgetting * state[_PEAK], power)


def _smooth_peak(state: Doubles, share: float) -> None:
    """Equation 18: Q, the running mean of M."""
    state[_SMOOTH_PEAK] += share * (state[_PEAK] - state[_SMOOTH_PEAK])


def _running_weight(state: Doubles, power: float, exponent: float, ceiling: float) -> float:
    """Equation 19: w = (P / Q) ** (a - 1) / a, where P / Q is at most `ceiling`."""
    if exponent > 1:
        relative = min(power / state[_SMOOTH_PEAK], ceiling)
        return math.pow(relative, exponent - 1) / exponent
    return 1.0


def _update(state: Doubles, power: float, forgetting: float, max_exponent: int) -> None:
    """Take one frame's power into the state of its channel."""
    state[_COUNT] += 1
    share = _share_of_frame(state[_COUNT], forgetting)
    _average_log(state, power, share)
    _follow_peak(state, power, forgetting)
    _smooth_peak(state, share)
    _average_powers(state, power, share, max_exponent)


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
    """Fill `weights` and `ratios`, which are (frames, channels) as `powers` is. i and j are as in the paper.

    The first `start` frames share the state that follows the last of them.
    """
    for i in range(frames):
        for j in range(channels):
            state = states[j * (_MOMENTS + max_exponent) :]
            if powers[i * channels + j] > SILENCE:
                _update(state, powers[i * channels + j] * _UNIT, forgetting, max_exponent)
            if i + 1 < start:
                continue
            ratio = _running_ratio(state, 1) if state[_COUNT] else 0.0
            exponent = _running_exponent(state, ratio, clean[j], max_exponent)
            first_unweighted = 0 if i + 1 == start else i
            for frame in range(first_unweighted, i + 1):
                at = frame * channels + j
                ratios[at] = ratio
                weights[at] = _running_weight(state, powers[at] * _UNIT, exponent, ceiling)


class Tracker:
    """The online estimator of one signal. With `limited`, a power above the smoothed peak counts as that peak."""

    def __init__(self, clean: Array, *, forgetting: float, max_exponent: int, limited: bool) -> None:
        self._clean = np.array(clean, np.float64)
        self._forgetting = forgetting
        self._max_exponent = max_exponent
        self._ceiling = 1.0 if limited else math.inf
        self._states = np.zeros((len(clean), _MOMENTS + max_exponent))
        self.frames = 0
        """The number of frames so far."""

    def advance(self, powers: Array) -> tuple[Array, Array]:
        """The weights and the running ratios of the next (frames, channels) powers.

        The first call must bring START_FRAMES, or all that the signal has.
        """
        frames, channels = powers.shape
        if channels != len(self._clean):
            raise ValueError(f"powers of {channels} channels do not fit {len(self._clean)} clean ratios")
        weights, ratios = np.empty((2, frames, channels), np.float32)
        start = 1 if self.frames else min(frames, START_FRAMES)
        _track(
            np.ascontiguousarray(powers, np.float32), frames, channels, start,
            self._clean, self._forgetting, self._max_exponent, self._ceiling, self._states, weights, ratios,
        )  # fmt: skip
        self.frames += frames
        return weights, ratios


def mean_running_ratios(powers: Array, forgetting: float) -> Array:
    """For each channel, the ratio that the online estimator reads on average.

    Its short memory makes that less than the ratio of the whole utterance.
    """
    tracker = Tracker(np.zeros(powers.shape[1]), forgetting=forgetting, max_exponent=1, limited=True)
    _, ratios = tracker.advance(powers)
    first = min(len(powers), START_FRAMES) - 1  # the frames before it only repeat its ratios
    usable = powers[first:] > SILENCE
    return np.sum(ratios[first:] * usable, axis=0, dtype=np.float64) / np.maximum(usable.sum(axis=0), 1)
