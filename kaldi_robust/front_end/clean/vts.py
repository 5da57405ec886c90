"""First-order vector Taylor series (VTS) compensation of log mel energies.

After Moreno, Raj and Stern. Speech x passes a channel h and meets noise n, so in each band
y = x + h + log(1 + exp(n - x - h)). Expanding that about each Gaussian of a clean model gives a model of y.
Noise and channel are fitted to make y likely under it, and its posteriors then say what to subtract.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.models.gmm import DiagGmm, moments
from kaldi_robust.models.gmm_training import posteriors, sums, train_gmm

_ITERATIONS = 3
_STRIDE = 3  # each iteration sees another third of the frames, since neighbours say much the same
_QUIET_SHARE = 0.2
_LOUD_QUANTILE = 0.95
_LEAST_NOISE_VARIANCE = 0.02


def loud_level(frames: Array) -> Array:
    """The level of each band in loud speech, where noise matters least."""
    rank = int(_LOUD_QUANTILE * (len(frames) - 1))
    return np.partition(frames, rank, axis=0)[rank]


class VtsModel(NamedTuple):
    """Clean log mel energies, with each speaker's mean subtracted."""

    gmm: DiagGmm
    loud: Array

    @classmethod
    def estimate(cls, speakers: Sequence[Array], components: int, rng: np.random.Generator) -> VtsModel:
        """From one (frames, bands) matrix for each speaker."""
        frames = np.concatenate([bands - bands.mean(axis=0) for bands in speakers])
        return cls(train_gmm(frames, components, rng), loud_level(frames))


class Noise(NamedTuple):
    """A Gaussian over log mel energies."""

    mean: Array
    variance: Array


class VtsEstimate(NamedTuple):
    """The result for stretches of audio that share a channel."""

    clean: list[Array]
    """The expected x of each stretch: without noise, and without the channel."""
    noises: list[Noise]
    """The noise of each stretch, with the channel taken out as well."""
    channel: Array


def _quiet_frames(frames: Array) -> Noise:
    quiet = frames[np.argsort(frames.sum(axis=1))[: int(_QUIET_SHARE * len(frames)) + 2]]
    return Noise(quiet.mean(axis=0), quiet.var(axis=0) + np.float32(_LEAST_NOISE_VARIANCE))


def expand(means: Array, variances: Array, noise: Noise) -> tuple[Array, Array, Array]:
    """The means and variances of y, and dy/dx, for Gaussians of x + h."""
    ratio = np.exp(np.clip(noise.mean - means, -30, 60))
    slope = 1 / (1 + ratio)
    return means - np.log(slope), slope**2 * variances + (1 - slope) ** 2 * noise.variance, slope


def _newton_step(gradient: Array, curvature: Array) -> Array:
    """Damped, for a band that the data says little about, and bounded, since the expansion is local."""
    return np.asarray(np.clip(gradient / (curvature + 1), -1, 1))


def compensate(stretches: Sequence[Array], model: VtsModel) -> VtsEstimate:
    """Estimate one channel, and a noise for each (frames, bands) stretch of log mel energies."""
    weights, means, variances = (
        np.asarray(values, np.float32) for values in (model.gmm.weights, model.gmm.means, model.gmm.variances)
    )
    start = np.asarray(loud_level(np.concatenate(stretches)) - model.loud, np.float32)
    observed = [stretch - start for stretch in stretches]  # small values keep single precision accurate
    expanded, noises = [moments(y) for y in observed], [_quiet_frames(y) for y in observed]
    channel = np.zeros_like(start)
    for iteration in range(_ITERATIONS):
        gradient, curvature = np.zeros_like(start), np.zeros_like(start)
        for index, (frames, noise) in enumerate(zip(expanded, noises, strict=True)):
            mean, variance, slope = expand(means + channel, variances, noise)
            sample = frames[iteration % _STRIDE :: _STRIDE]
            counts, first, second = sums(posteriors(sample, weights, mean, variance), sample)
            residual, precision = (first - counts * mean) / variance, counts / variance
            excess = (second - mean * (2 * first - counts * mean)) / variance - counts
            noise_slope = 1 - slope
            share = noise_slope**2 * noise.variance / variance
            gradient += (slope * residual).sum(axis=0)
            curvature += (slope**2 * precision).sum(axis=0)
            shift = _newton_step((noise_slope * residual).sum(axis=0), (noise_slope**2 * precision).sum(axis=0))
            growth = _newton_step((share * excess).sum(axis=0), (share**2 * counts).sum(axis=0))
            noises[index] = Noise(
                noise.mean + shift, np.maximum(noise.variance * np.exp(growth), _LEAST_NOISE_VARIANCE)
            )
        channel += _newton_step(gradient, curvature)
    clean = []
    for y, frames, noise in zip(observed, expanded, noises, strict=True):
        mean, variance, _ = expand(means + channel, variances, noise)
        clean.append(y - posteriors(frames, weights, mean, variance).T @ (mean - means))
    return VtsEstimate(clean, [Noise(mean - channel, variance) for mean, variance in noises], start + channel)
