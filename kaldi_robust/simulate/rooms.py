"""Impulse responses of rooms. Each starts at its direct path."""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage

from kaldi_robust.arrays import Array
from kaldi_robust.simulate.spectra import RATE, Rng, log_uniform

ROOM_SAMPLES = 16000
EARLY_SAMPLES = RATE // 20
"""Reflections of the first 50 ms add to the speech, and later ones blur it."""

_SECONDS = np.arange(ROOM_SAMPLES, dtype=np.float32) / RATE


def synthetic_room(rng: Rng) -> Array:
    """A direct path, sparse early echoes, and a tail that dies faster at high frequencies."""
    t, decay = _SECONDS, log_uniform(rng, 0.17, 1.3)
    density = np.minimum((t / rng.uniform(0.01, 0.06)) ** 2 + 0.01, 1)
    echoes = rng.standard_normal(len(t)) * (rng.random(len(t)) < density) / np.sqrt(density) * (t > 0.002)
    low = ndimage.gaussian_filter1d(echoes, rng.uniform(0.8, 3))
    tail = low * 10 ** (-3 * t / decay) + (echoes - low) * 10 ** (-3 * t / (decay * rng.uniform(0.5, 1)))
    response = tail / np.linalg.norm(tail) * 10 ** (rng.uniform(-8, 14) / 20)
    response[0] = 1
    return response.astype(np.float32)


def varied_room(rng: Rng, measured: Array) -> Array:
    """A measured response, as that of a smaller or larger room, perhaps drier, and with the talker nearer or not."""
    response, count = measured.astype(np.float32), 2 * ROOM_SAMPLES
    response = response[max(int(np.argmax(np.abs(response) > 0.5 * np.abs(response).max())) - 8, 0) :]
    stretched = fft.next_fast_len(int(count * rng.uniform(0.75, 1.2)), real=True)
    response = fft.irfft(fft.rfft(response[:count], count), stretched)[:ROOM_SAMPLES]
    response *= 10 ** (-3 * _SECONDS * np.float32(rng.choice([0, 0, rng.uniform(0, 2)])))
    response[:40] *= rng.choice([1, 1, rng.uniform(0.4, 2.5)])
    return response
