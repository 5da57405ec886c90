"""Posteriors and training of diagonal Gaussian mixtures, in single precision."""

from __future__ import annotations

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.models.gmm import DiagGmm, log_densities, moments
from kaldi_robust.progress import report

_ITERATIONS = 10
_FRAMES_PER_COMPONENT = 150  # drawn afresh for each iteration
_VARIANCE_FLOOR = 0.01  # of the data's
_LEAST_LOG_POSTERIOR = -40  # lower ones would slow the arithmetic with denormal numbers


def posteriors(frame_moments: Array, weights: Array, means: Array, variances: Array) -> Array:
    """The probability of each Gaussian for each frame, as (components, frames)."""
    scores = log_densities(frame_moments, weights, means, variances)
    scores -= scores.max(axis=0)
    np.exp(np.maximum(scores, _LEAST_LOG_POSTERIOR, out=scores), out=scores)
    scores *= 1 / scores.sum(axis=0)
    return np.asarray(scores)


def sums(probabilities: Array, frame_moments: Array) -> tuple[Array, Array, Array]:
    """For each Gaussian: its count as a column, its sum of frames, and its sum of squares."""
    totals, dim = probabilities @ frame_moments, frame_moments.shape[1] // 2
    return totals[:, :1], totals[:, 1 : dim + 1], totals[:, dim + 1 :]


def train_gmm(frames: Array, components: int, rng: np.random.Generator) -> DiagGmm:
    """Expectation-maximisation from random frames. Scarce data gets fewer components than were asked for."""
    components = max(1, min(components, len(frames) // 50))
    centre, spread = frames.mean(axis=0, dtype=np.float64), frames.var(axis=0, dtype=np.float64) + 1e-6
    weights, variances = np.full(components, 1 / components), np.tile(spread, (components, 1))
    means = frames[rng.choice(len(frames), components, replace=False)] - centre
    for iteration in range(_ITERATIONS):
        report("Training Gaussians", iteration, _ITERATIONS)
        drawn = rng.choice(len(frames), min(len(frames), _FRAMES_PER_COMPONENT * components), replace=False)
        sample = moments(frames[drawn] - centre)
        counts, first, second = sums(posteriors(sample, weights, means, variances), sample)
        # One frame's worth of the old values keeps a starved Gaussian in place.
        second, counts = second + variances + means**2, counts + 1.0
        means = (first + means) / counts
        weights, variances = (
            counts[:, 0] / counts.sum(),
            np.maximum(second / counts - means**2, _VARIANCE_FLOOR * spread),
        )
    return DiagGmm(weights, means + centre, variances)
