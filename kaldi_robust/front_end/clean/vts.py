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
_LEAST_LOG_RATIO, _MOST_LOG_RATIO = -30, 60  # of noise to speech, so that float32 holds the ratio


def loud_level(frames: Array) -> Array:
    """The level of each band in loud speech, where noise matters least."""
    rank = int(_LOUD_QUANTILE * (len(frames) - 1))
    return np.partition(frames, rank, axis=0)[rank]


class VtsModel(NamedTuple):
    """Clean log mel energies, with each speaker's mean subtracted."""

    gmm: DiagGmm
    loud: Array
    """The `loud_level` of the frames, from which a channel is first guessed."""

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


def _first_noise(frames: Array) -> Noise:
    """A first guess of the noise, from the quietest frames."""
    count = int(_QUIET_SHARE * len(frames)) + 2
    quiet = frames[np.argsort(frames.sum(axis=1))[:count]]
    return Noise(quiet.mean(axis=0), quiet.var(axis=0) + np.float32(_LEAST_NOISE_VARIANCE))


def expand(means: Array, variances: Array, noise: Noise) -> tuple[Array, Array, Array]:
    """The means and variances of y, and dy/dx, for Gaussians of x + h."""
    ratio = np.exp(np.clip(noise.mean - means, _LEAST_LOG_RATIO, _MOST_LOG_RATIO))
    slope = 1 / (1 + ratio)
    return means - np.log(slope), slope**2 * variances + (1 - slope) ** 2 * noise.variance, slope


def _newton_step(gradient: Array, curvature: Array) -> Array:
    """A step that is damped, for a band that the data says little about, and bounded, since the expansion is local."""
    return np.asarray(np.clip(gradient / (curvature + 1), -1, 1))


def _refitted(
    sample: Array, weights: Array, means: Array, variances: Array, noise: Noise
) -> tuple[Noise, Array, Array]:
    """One step of expectation and maximisation, on the `moments` of some frames of a stretch and Gaussians of x + h.

    It returns the stretch's next noise, and the gradient and curvature of its log-likelihood by the channel.
    """
    mean, variance, slope = expand(means, variances, noise)
    counts, first, second = sums(posteriors(sample, weights, mean, variance), sample)
    # For each Gaussian and band: the gradient by the mean of y, its curvature, and twice that by the log variance.
    residual = (first - counts * mean) / variance
    precision = counts / variance
    excess = (second - mean * (2 * first - counts * mean)) / variance - counts

    noise_slope = 1 - slope  # dy/dn
    noise_share = noise_slope**2 * noise.variance / variance  # of the variance of y
    shift = _newton_step((noise_slope * residual).sum(axis=0), (noise_slope**2 * precision).sum(axis=0))
    growth = _newton_step((noise_share * excess).sum(axis=0), (noise_share**2 * counts).sum(axis=0))
    next_noise = Noise(noise.mean + shift, np.maximum(noise.variance * np.exp(growth), _LEAST_NOISE_VARIANCE))
    return next_noise, (slope * residual).sum(axis=0), (slope**2 * precision).sum(axis=0)


def compensate(stretches: Sequence[Array], model: VtsModel) -> VtsEstimate:
    """Estimate one channel, and a noise for each (frames, bands) stretch of log mel energies."""
    weights = np.asarray(model.gmm.weights, np.float32)
    means = np.asarray(model.gmm.means, np.float32)
    variances = np.asarray(model.gmm.variances, np.float32)
    # The first guess of the channel is taken out at once, since small values keep single precision accurate.
    first_channel = np.asarray(loud_level(np.concatenate(stretches)) - model.loud, np.float32)
    observed = [stretch - first_channel for stretch in stretches]
    observed_moments = [moments(y) for y in observed]
    noises = [_first_noise(y) for y in observed]
    channel = np.zeros_like(first_channel)

    for iteration in range(_ITERATIONS):
        gradient = np.zeros_like(channel)
        curvature = np.zeros_like(channel)
        for index, frames in enumerate(observed_moments):
            sample = frames[iteration % _STRIDE :: _STRIDE]
            noises[index], own_gradient, own_curvature = _refitted(
                sample, weights, means + channel, variances, noises[index]
            )
            gradient += own_gradient
            curvature += own_curvature
        channel += _newton_step(gradient, curvature)

    clean = []
    for y, frames, noise in zip(observed, observed_moments, noises, strict=True):
        mean, variance, _ = expand(means + channel, variances, noise)
        clean.append(y - posteriors(frames, weights, mean, variance).T @ (mean - means))
    noises = [Noise(noise.mean - channel, noise.variance) for noise in noises]
    return VtsEstimate(clean, noises, first_channel + channel)
