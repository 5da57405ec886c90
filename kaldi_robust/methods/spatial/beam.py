"""A beamformer that masks steer, and that needs no geometry.

Souden, Benesty and Affes, "On optimal frequency-domain multichannel linear filtering for noise reduction": with the
covariances S of speech and N of noise, the row of S N⁻¹ for the reference channel, over the trace, passes the speech
as that channel hears it and lets through the least noise. Noise that leaks into S gives S N⁻¹ further eigenvalues.
Squaring the matrix shrinks those, and changes nothing else.
"""

from __future__ import annotations

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.methods.spatial.algebra import Tap, combine, correlate, diagonal, new_array, solve, square

_SQUARINGS = 2
_LOADING = 1e-4
_FEW_FRAMES = 20  # from no more than these, the noise is taken to be unrelated between the channels
_LEAST_NOISE = 1e-4  # so that speech with no pause and no noise still has a covariance to invert
_UNUSED = 1e12
_COMPRESSION = 0.35


def _present(channels: int) -> list[Tap]:
    return [Tap(0, channel) for channel in range(channels)]


def frame_weights(masks: Array, power: Array, mean: Array) -> tuple[Array, Array]:
    """For speech and for noise. Sure frames count most, and loud ones a little less than their power."""
    scale = np.exp(-_COMPRESSION * np.log(power + (1e-3 * mean + 1e-10)))  # NumPy's power is slower
    return np.square(masks) * scale, (np.square(np.square(1 - masks)) + np.float32(_LEAST_NOISE)) * scale


def covariances(spectra: Array, speech: Array, noise: Array) -> Array:
    """The lower halves of N and then those of S, over the frames with those weights."""
    groups, _, channels = spectra.shape[:3]
    halves = new_array(2, groups, channels, channels)
    for half, weights in zip(halves, (noise, speech), strict=True):
        correlate(spectra, weights, _present(channels), 0, half)
    return halves


def beam_filters(sums: Array, reference: int, frames: float, used: Array | None = None) -> Array:
    """From each N above its S, which are used up, over that many frames. Without speech, it takes the reference."""
    channels = sums.shape[2]
    rows, columns = np.triu_indices(channels, 1)
    sums[:, channels + rows, columns] = sums[:, channels + columns, rows] * np.array([[1], [-1]], np.float32)
    loading = _LOADING + (_FEW_FRAMES / max(frames, 1)) ** 3
    shares = np.where(np.ones(channels, bool) if used is None else used, loading, _UNUSED).astype(np.float32)
    matrices = solve(sums, diagonal(sums) * shares[:, None])
    for _ in range(_SQUARINGS):
        matrices = square(matrices)
    trace = diagonal(matrices).sum(axis=1)
    steered = trace > 0.5 / channels  # it is at least twice that, unless rounding has taken over
    filters = matrices[:, reference : reference + 1] * (steered / np.maximum(trace, 1e-9))[:, None, None, None]
    filters[:, 0, reference, 0] += ~steered
    return filters


def beamformed(spectra: Array, filters: Array) -> Array:
    return combine(spectra, filters, _present(spectra.shape[2]), 0, spectra.shape[1])
