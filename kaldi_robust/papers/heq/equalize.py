"""Histogram equalisation: z = G^-1(F(x)) in each dimension.

Prasad and Zahorian, "Nonlinear Transformations of Speech Features to Compensate for Channel and Noise Effects
in Speech Recognition", equations 12 and 13. F is the distribution of the input and G that of the target.
The polynomial form and the map for each sentence are what their conclusion proposes.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.errors import InputError
from kaldi_robust.features.matrix import as_feats
from kaldi_robust.options import Options, keywords, option
from kaldi_robust.papers.heq.curves import PiecewiseLinear, RisingPolynomial, knot_weights, saturated
from kaldi_robust.papers.heq.levels import Prior, Target, knot_levels, share_among_ties
from kaldi_robust.papers.heq.safeguards import Coverage, forgotten_target_check, is_silence, scant_curve, target_check
from kaldi_robust.papers.heq.stats import HeqStats
from kaldi_robust.papers.traits import FEW_FRAMES, LEAST_DIM

DEFAULT_SIGMA = 0.2

Curve = Callable[[Array], Array]


@dataclass(frozen=True, kw_only=True)
class HeqOptions(Options):
    """What every form of equalisation takes."""

    sigma: float = option(DEFAULT_SIGMA, "Standard deviation of the Gaussian target", above=0, maximum=1e6)
    inverse_cdf: str = option("exact", "How the Gaussian target is inverted", choices=("exact", "marsaglia"))
    prior_frames: float = option(
        300.0, "How many frames the wider statistics count as, with --blend or --window", above=0, maximum=1e6
    )
    safeguards: bool = option(
        True,
        "Refuse a target of other features, pass over statistics that do not describe the input, and do not stretch "
        "silence or a few frames into speech",
    )


@dataclass(frozen=True, kw_only=True)
class HeqMapOptions(HeqOptions):
    """The options of one map over a whole utterance."""

    poly_order: int = option(
        0, "Smooth the map to a rising polynomial of this order; 0 keeps it piecewise linear", minimum=0, maximum=15
    )
    blend: bool = option(
        False,
        "Give each utterance its own map, from its histogram blended with the given or the speaker's statistics; "
        "without either, with the target moved to the utterance's mean and variance",
    )


def _mean_and_deviation(quantiles: Array, weights: Array) -> tuple[Array, Array]:
    """The (dim, 1) mean and standard deviation of (dim, knots) quantiles that stand for those shares of the frames."""
    mean = (quantiles @ weights)[:, None]
    return mean, np.sqrt(np.square(quantiles - mean) @ weights)[:, None]


def _with_moments_of(stats: HeqStats, quantiles: Array) -> HeqStats:
    """The distribution with those quantiles, shifted and scaled to the mean and variance of `stats`."""
    weights = knot_weights(stats.levels)
    mean, deviation = _mean_and_deviation(quantiles.astype(np.float64), weights)
    new_mean, new_deviation = _mean_and_deviation(stats.quantiles.astype(np.float64), weights)
    scale = np.divide(new_deviation, deviation, out=np.zeros_like(deviation), where=deviation > 0)
    return replace(stats, quantiles=saturated(new_mean + scale * (quantiles - mean)))


class HeqMap:
    """The map from the distribution `stats`, or from that of each matrix if they are None, to the target."""

    def __init__(self, stats: HeqStats | None, target: HeqStats | None = None, **options: Any) -> None:
        """The keywords are those of `HeqMapOptions`."""
        self._options = HeqMapOptions(**options)
        self._target = Target(target, self._options.sigma, self._options.inverse_cdf)
        self._target_check = target_check(target) if self._options.safeguards else None
        self._describe_input(stats)

    def _describe_input(self, stats: HeqStats | None) -> None:
        self._stats = stats
        self._fixed_curve: Curve | None = None  # the first matrix that needs it makes it
        self._prior: Prior | None = None
        self._coverage: Coverage | None = None
        self._check = self._target_check
        if stats is None:
            return
        if stats.quantiles.shape[1:] != stats.ranks.shape or not stats.quantiles.size:
            raise InputError("the statistics are inconsistent; make them with HeqStats.estimate")
        self._target.check(stats.dim)
        if self._options.blend:
            self._prior = Prior(stats, self._options.prior_frames)
        if self._options.safeguards and stats.dim >= LEAST_DIM:
            self._coverage = Coverage(stats)
            if self._target.stats is None:
                self._check = forgotten_target_check(stats)

    def with_stats(self, stats: HeqStats | None) -> HeqMap:
        """The map from other statistics of the same input, whose kind is not judged again."""
        other = copy(self)
        other._describe_input(stats)
        return other

    def _blended_levels(self, stats: HeqStats, prior: Prior | None) -> Array:
        """F at the knots of one utterance, mixed with the prior, as (knots, dim)."""
        if prior is None:
            moved_target = _with_moments_of(stats, self._target.at_shared_levels(stats.levels, stats.dim))
            prior = Prior(moved_target, self._options.prior_frames)
        return prior.blend(stats.quantiles.T.copy(), knot_levels(stats).T, stats.count)

    def _curve(self, stats: HeqStats, blend: bool, prior: Prior | None = None) -> Curve:
        """G^-1(F(x)), as a curve through its values at the knots of `stats`."""
        if self._options.safeguards and prior is None:
            scant = scant_curve(stats, self._target)
            if scant:
                return scant
        xs = stats.quantiles
        levels = stats.levels
        if blend:
            ys = self._target(self._blended_levels(stats, prior)).T
        else:
            ys = share_among_ties(xs, self._target.at_shared_levels(levels, stats.dim), levels)
        order = self._options.poly_order
        return RisingPolynomial(xs, ys, levels, order) if order else PiecewiseLinear(xs, ys)

    def _curve_for(self, matrix: Array) -> Curve:
        wider = self._stats
        if wider is None or (self._coverage and not self._coverage.includes(matrix)):
            return self._curve(HeqStats.estimate([matrix]), self._options.blend)
        if self._options.blend:
            own = HeqStats.estimate([matrix])
            # Silence has nothing to add to the wider statistics, and those of a few frames are the utterance's own.
            is_scant = self._coverage and (is_silence(own) or wider.count < FEW_FRAMES)
            if not is_scant:
                return self._curve(own, blend=True, prior=self._prior)
        if self._fixed_curve is None:
            self._fixed_curve = self._curve(wider, blend=False)
        return self._fixed_curve

    def __call__(self, feats: ArrayLike) -> Array:
        """Equalise a (frames, dim) matrix."""
        matrix = as_feats(feats, None if self._stats is None else self._stats.dim)
        if not matrix.size:
            return matrix
        self._target.check(matrix.shape[1])
        if self._check:
            self._check(matrix)
        return self._curve_for(matrix)(matrix)


def apply_heq(
    feats: ArrayLike,
    stats: HeqStats | None = None,
    *,
    target: HeqStats | None = None,
    sigma: float = DEFAULT_SIGMA,
    inverse_cdf: str = HeqMapOptions.inverse_cdf,
    poly_order: int = HeqMapOptions.poly_order,
    blend: bool = HeqMapOptions.blend,
    prior_frames: float = HeqMapOptions.prior_frames,
    safeguards: bool = HeqMapOptions.safeguards,
) -> Array:
    """Equalise a (frames, dim) matrix.

    `stats` describe the input, say a whole speaker; by default they come from `feats`. The result has the
    distribution `target`, or else that of a zero-mean Gaussian with deviation `sigma`, whose `inverse_cdf` is
    "exact" or "marsaglia". A `poly_order` above 0 smooths the map to a rising polynomial.

    With `blend`, the histogram of `feats` is mixed with `stats`, which count as `prior_frames` frames. Without
    `stats`, the target takes their place, moved to the mean and variance of `feats`.

    With `safeguards`, a target of other features is refused. Statistics that cannot describe `feats` are passed over,
    and silence or a few frames are not stretched into speech, each with a warning.

    From Prasad and Zahorian, "Nonlinear Transformations of Speech Features to Compensate for Channel and Noise Effects
    in Speech Recognition", equations 12 and 13.

    >>> round(float(kr.apply_heq(feats, sigma=1).std()), 1)
    1.0
    """
    equalize = HeqMap(stats, target, **keywords(HeqMapOptions, locals()))
    return equalize(feats)
