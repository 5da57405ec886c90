"""Posteriors and training of diagonal Gaussian mixtures, in single precision."""

from __future__ import annotations

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.models.gmm import DiagGmm, log_densities, moments
from kaldi_robust.progress import report

_ITERATIONS = 10
_FRAMES_PER_COMPONENT = 150  # drawn afresh for each iteration
_LEAST_FRAMES_PER_COMPONENT = 50
_VARIANCE_FLOOR = 0.01  # as a share of the data's variance
_LEAST_DATA_VARIANCE = 1e-6
_LEAST_LOG_POSTERIOR = -40  # lower ones would slow the arithmetic with denormal numbers


def posteriors(frame_moments: Array, weights: Array, means: Array, variances: Array) -> Array:
    """The probability of each Gaussian for each frame, as (components, frames)."""
    scores = log_densities(frame_moments, weights, means, variances)
    scores -= scores.max(axis=0)
    np.maximum(scores, _LEAST_LOG_POSTERIOR, out=scores)
    np.exp(scores, out=scores)
    scores *= 1 / scores.sum(axis=0)
    return np.asarray(scores)


def sums(probabilities: Array, frame_moments: Array) -> tuple[Array, Array, Array]:
    """For each Gaussian: its count as a column, its sum of frames, and its sum of squares."""
    totals = probabilities @ frame_moments
    dim = frame_moments.shape[1] // 2
    return totals[:, :1], totals[:, 1 : dim + 1], totals[:, dim + 1 :]


def train_gmm(frames: Array, components: int, rng: np.random.Generator) -> DiagGmm:
    """Expectation-maximisation from random frames. Scarce data gets fewer components than were asked for."""
    components = max(1, min(components, len(frames) // _LEAST_FRAMES_PER_COMPONENT))
    centre = frames.mean(axis=0, dtype=np.float64)
    data_variance = frames.var(axis=0, dtype=np.float64) + _LEAST_DATA_VARIANCE
    weights = np.full(components, 1 / components)
    means = frames[rng.choice(len(frames), components, replace=False)] - centre
    variances = np.tile(data_variance, (components, 1))
    sample_size = min(len(frames), _FRAMES_PER_COMPONENT * components)
    for iteration in range(_ITERATIONS):
        report("Training Gaussians", iteration, _ITERATIONS)
        drawn = rng.choice(len(frames), sample_size, replace=False)
        sample = moments(frames[drawn] - centre)
        counts, frame_sums, square_sums = sums(posteriors(sample, weights, means, variances), sample)
        # One frame's worth of the old values keeps a starved Gaussian in place.
        counts = counts + 1.0
        frame_sums = frame_sums + means
        square_sums = square_sums + variances + means**2
        weights = counts[:, 0] / counts.sum()
        means = frame_sums / counts
        variances = np.maximum(square_sums / counts - means**2, _VARIANCE_FLOOR * data_variance)
    return DiagGmm(weights, means + centre, variances)
