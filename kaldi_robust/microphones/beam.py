"""A beamformer that masks steer, and that needs no geometry.

Souden, Benesty and Affes, "On optimal frequency-domain multichannel linear filtering for noise reduction": with the
covariances S of speech and N of noise, the row of S N⁻¹ for the reference channel, over the trace, passes the speech
as that channel hears it and lets through the least noise. Noise that leaks into S gives S N⁻¹ further eigenvalues.
Squaring the matrix shrinks those, and changes nothing else.
"""

from __future__ import annotations

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.microphones.algebra import UNUSED, Tap, combine, diagonal, solve, square

_SQUARINGS = 2
_LOADING = 1e-4
_FEW_FRAMES = 20  # from no more than these, the noise is taken to be unrelated between the channels
_LEAST_NOISE = 1e-4  # so that speech with no pause and no noise still has a covariance to invert
_COMPRESSION = 0.35


def frame_weights(masks: Array, power: Array, mean: Array) -> tuple[Array, Array]:
    """Each frame's weights for noise and for speech. Sure frames count most, and loud ones less than their power."""
    scale = np.exp(-_COMPRESSION * np.log(power + (1e-3 * mean + 1e-10)))  # NumPy's power is slower
    noise = np.square(np.square(1 - masks)) + np.float32(_LEAST_NOISE)
    return noise * scale, np.square(masks) * scale


def beam_filters(sums: Array, reference: int, frames: float, used: Array | None = None) -> Array:
    """The filter of each bin, from N above S as `covariances` gives them, over that many frames.

    Only the channels that are `used` get a weight. A bin without speech takes the reference channel as it is.
    """
    channels = sums.shape[2]
    loading = _LOADING + (_FEW_FRAMES / max(frames, 1)) ** 3
    shares = np.full(channels, loading, np.float32)
    if used is not None:
        shares[~used] = UNUSED
    matrices = solve(sums, diagonal(sums) * shares[:, None])
    for _ in range(_SQUARINGS):
        matrices = square(matrices)
    trace = diagonal(matrices).sum(axis=1)
    steered = trace > 0.5 / channels  # it is at least twice that, unless rounding has taken over
    scale = steered / np.maximum(trace, 1e-9)
    filters = matrices[:, reference : reference + 1] * scale[:, None, None, None]
    filters[:, 0, reference, 0] += ~steered
    return filters


def beamformed(spectra: Array, filters: Array) -> Array:
    return combine(spectra, filters, [Tap(0, channel) for channel in range(spectra.shape[2])], 0, spectra.shape[1])
