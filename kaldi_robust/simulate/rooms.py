"""Impulse responses of rooms, and speech in them."""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage, signal

from kaldi_robust.arrays import Array
from kaldi_robust.simulate import RATE
from kaldi_robust.simulate.draws import Rng, log_uniform

ROOM_SAMPLES = 16000
"""The length of a synthetic or a varied room's response. Both start at their direct path."""
EARLY_SAMPLES = RATE // 20
"""Reflections of the first 50 ms add to the speech, and later ones blur it."""

_SECONDS = np.arange(ROOM_SAMPLES, dtype=np.float32) / RATE
_FIRST_ECHO_SECONDS = 0.002
_LEAD_SAMPLES = 8  # kept before a measured direct path, which rises gradually
_DIRECT_SAMPLES = 40


def _decay(seconds: Array, reverberation_time: float) -> Array:
    """An amplitude that falls by 60 dB in each reverberation time."""
    return 10 ** (-3 * seconds / reverberation_time)


def first_arrival(response: Array, share: float) -> int:
    """The first sample that passes that share of the peak. A reflection may be stronger than the direct path."""
    sizes = np.abs(response)
    return int(np.argmax(sizes > share * sizes.max()))


def convolved(samples: Array, response: Array, delay: int = 0) -> Array:
    """The samples after an impulse response, without its `delay` and at their own length.

    A (taps, microphones) response gives (samples, microphones).
    """
    source = samples if response.ndim == 1 else samples[:, None]
    return signal.fftconvolve(source, response, axes=0)[delay : delay + len(samples)]


def diffuse_tails(rng: Rng, length: int, reverberation_time: float, microphones: int = 1, gap: int = 0) -> Array:
    """(length, microphones) of decaying white noise, each with an energy of one. The first `gap` samples are zero."""
    envelope = _decay(np.arange(length) / RATE, reverberation_time)
    tails = rng.standard_normal((length, microphones)) * envelope[:, None]
    tails[:gap] = 0
    return tails / np.linalg.norm(tails, axis=0)


def _reflections(rng: Rng) -> Array:
    """Echoes at a steady mean power, which are sparse at first and grow dense."""
    mixing_seconds = rng.uniform(0.01, 0.06)
    density = np.minimum((_SECONDS / mixing_seconds) ** 2 + 0.01, 1)
    sizes = rng.standard_normal(ROOM_SAMPLES)
    present = rng.random(ROOM_SAMPLES) < density
    return sizes * present / np.sqrt(density) * (_SECONDS > _FIRST_ECHO_SECONDS)


def synthetic_room(rng: Rng) -> Array:
    """A direct path, sparse early echoes, and a tail that dies faster at high frequencies."""
    reverberation_time = log_uniform(rng, 0.17, 1.3)
    reflections = _reflections(rng)
    low = ndimage.gaussian_filter1d(reflections, rng.uniform(0.8, 3))
    high = reflections - low
    time_of_high = reverberation_time * rng.uniform(0.5, 1)
    tail = low * _decay(_SECONDS, reverberation_time) + high * _decay(_SECONDS, time_of_high)
    decibels_over_direct = rng.uniform(-8, 14)
    response = tail / np.linalg.norm(tail) * 10 ** (decibels_over_direct / 20)
    response[0] = 1
    return response.astype(np.float32)


def varied_room(rng: Rng, measured: Array) -> Array:
    """A measured response, as that of a smaller or larger room, perhaps drier, and with the talker nearer or not."""
    response = measured.astype(np.float32)
    start = max(first_arrival(response, 0.5) - _LEAD_SAMPLES, 0)
    size = 2 * ROOM_SAMPLES
    stretched_size = fft.next_fast_len(int(size * rng.uniform(0.75, 1.2)), real=True)
    response = fft.irfft(fft.rfft(response[start : start + size], size), stretched_size)[:ROOM_SAMPLES]
    damping = np.float32(rng.choice([0, 0, rng.uniform(0, 2)]))  # each unit takes a further 60 dB a second
    response *= 10 ** (-3 * _SECONDS * damping)
    response[:_DIRECT_SAMPLES] *= rng.choice([1, 1, rng.uniform(0.4, 2.5)])
    return response
