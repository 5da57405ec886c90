"""The search for the warp with the highest score: Nelder-Mead, or the paper's grid."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.mel import MelOptions
from kaldi_robust.dsp.warping import Warp, neutral_warp
from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.options import Options, option

_FIRST_STEP = 0.1  # steps over the ripples that pitch harmonics make
# Changes of the band-pass warp's two log slopes. The likelihood ripples along the first, so no two points share it,
# and it reaches further down than up, for children.
_SURVEY = np.column_stack([np.linspace(-0.34, 0.1, 26), np.resize([-0.3, 0, 0.3, -0.15, 0.15], 26)])
_SLOPE_STEPS = (0.02, 0.1)  # the likelihood is about five times as wide along the second slope
_DECIMALS = 5  # so that a warp reads back from a text table as it was scored

Cost = Callable[[Any], float]
"""What is minimised, as a function of a point's coordinates."""


@dataclass(frozen=True, kw_only=True)
class SearchOptions(Options):
    """How warps are tried. The number of evaluations and the grid are the paper's, and the default search is not."""

    search: str = option(
        "nelder-mead",
        "Nelder-Mead, for bpt after a survey; the paper's plain Nelder-Mead; or its grid",
        choices=("nelder-mead", "paper", "grid"),
    )
    max_evaluations: int = option(50, "Most warps that are tried, unless on the grid", minimum=3)
    grid_range: float = option(0.2, "How far the grid reaches on each side of neutral", above=0, maximum=0.99)
    grid_points: int = option(41, "Points of the grid for each parameter", minimum=2, maximum=1001)


class WarpEstimate(NamedTuple):
    """The result of a search.

    >>> found = kr.estimate_warp(kr.read_ubm("final.dubm"), kr.Mfcc(), {"a1": samples}, delta_order=0)
    >>> found.gain >= 0, found.path.shape[1]
    (True, 2)
    """

    warp: Warp
    """The best parameters, as `warped` takes them, or the neutral ones if those could not be trusted."""
    gain: float
    """How much higher they score than the search's start: a log-likelihood per frame."""
    path: Array
    """A row for each warp tried, in order: its parameters and its score, which is -inf if it is not allowed."""


def no_estimate(warp_type: str) -> WarpEstimate:
    """The identity, for a speaker of whom nothing is known."""
    neutral = neutral_warp(warp_type)
    return WarpEstimate(neutral, 0.0, np.empty((0, len(neutral) + 1)))


class _Trials:
    """The warps that a search has tried. Each is scored once."""

    def __init__(self, score: Callable[[Any], float], extractor: MelOptions) -> None:
        self._score = score
        self._extractor = extractor
        self.scores: dict[Warp, float] = {}
        """In the order of trying. A warp that is refused, or whose score is not finite, has -inf."""
        self.refusals: list[OptionError] = []

    def cost(self, point: Any) -> float:
        """Minus the score of the warp with those parameters."""
        warp = tuple(round(float(value), _DECIMALS) + 0.0 for value in point)  # adding 0 turns -0 into 0
        if warp not in self.scores:
            self.scores[warp] = self._try(warp)
        return -self.scores[warp]

    def _try(self, warp: Warp) -> float:
        try:
            warped = self._extractor.warped(warp)
        except OptionError as error:  # out of range, or so strong that a filter is empty
            if not self.scores:  # the start must be allowed
                raise
            self.refusals.append(error)
            return -math.inf
        score = self._score(warped)
        return score if math.isfinite(score) else -math.inf


def search_warp(score: Callable[[Any], float], extractor: MelOptions, options: SearchOptions) -> WarpEstimate:
    """Maximise `score`, a function of warped copies of `extractor`.

    The search starts from the extractor's own warp, which is also kept unless another scores higher.
    """
    trials = _Trials(score, extractor)
    start = np.array(extractor.warp_parameters)
    start_score = -trials.cost(start)
    if start_score == -math.inf:
        raise InputError("the likelihood is not finite; check the audio, and that the model belongs to these features")
    if options.search == "grid":
        _search_grid(trials.cost, neutral_warp(extractor.warp_type), options)
    elif extractor.warp_type == "bpt" and options.search != "paper":
        _search_slopes(trials.cost, start, options.max_evaluations)
    else:
        _nelder_mead(trials.cost, start, [_FIRST_STEP] * len(start), options.max_evaluations)
    scores = trials.scores
    if trials.refusals and len(trials.refusals) == len(scores) - 1:
        raise trials.refusals[0]  # the options rule out every warp but the start, which is no estimate
    best = max(scores, key=scores.__getitem__)
    path = np.array([(*warp, value) for warp, value in scores.items()])
    return WarpEstimate(best, gain=scores[best] - start_score, path=path)


def _search_grid(cost: Cost, neutral: Warp, options: SearchOptions) -> None:
    """Try every point of the paper's grid around the neutral warp."""
    steps = np.linspace(-options.grid_range, options.grid_range, options.grid_points)
    for point in product(*(centre + steps for centre in neutral)):
        cost(point)


def _search_slopes(cost: Cost, start: Array, evaluations: int) -> None:
    """Search the band-pass warps by the logarithms of k (1 - alpha) and k (1 + alpha), their slopes at both ends.

    The likelihood's ridge then runs along an axis. A high voice has several peaks, so Nelder-Mead starts from the best
    of a coarse survey, if that leaves it a third of the evaluations.
    """

    def slope_cost(log_slopes: Array) -> float:
        low, high = np.exp(log_slopes)
        alpha = (high - low) / (high + low)
        k = (high + low) / 2
        return cost((alpha, k))

    alpha, k = start
    best = np.log([k * (1 - alpha), k * (1 + alpha)])
    if evaluations >= 1.5 * len(_SURVEY):
        best = min([best, *(best + _SURVEY)], key=slope_cost)
        evaluations -= len(_SURVEY)
    _nelder_mead(slope_cost, best, _SLOPE_STEPS, evaluations)


def _nelder_mead(cost: Cost, start: Array, steps: Sequence[float], evaluations: int) -> None:
    """Let Nelder-Mead call `cost`, from a simplex of `start` and one step along each axis."""
    from scipy.optimize import minimize

    simplex = np.vstack([start, start + np.diag(steps)])
    settings = {"initial_simplex": simplex, "maxfev": evaluations, "xatol": 1e-4, "fatol": math.inf}
    minimize(cost, start, method="Nelder-Mead", options=settings)
