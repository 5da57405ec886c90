"""A sentence and a noise in a room of random echoes, as several microphones hear them."""

from functools import cache

import numpy as np
from scipy import signal

from tests.support import read_sentence


def response(rng, channels, spread, echo=0.7):
    """(taps, channels): direct paths that lie up to `spread` samples apart, and tails that die in half a second."""
    taps = rng.normal(size=(6000, channels)) * 10 ** (-3 * np.arange(6000) / 8000)[:, None]
    taps[: spread + 30] = 0
    taps *= echo / np.linalg.norm(taps, axis=0)
    taps[rng.integers(spread + 1, size=channels), np.arange(channels)] = 1
    return taps


def heard(x, taps):
    return signal.fftconvolve(x[:, None], taps, axes=0)[: len(x)]


@cache
def scene(channels=4, spread=6, seed=0, snr=8, repeats=1):
    """(samples, channels) within ±1, and the dry speech."""
    rng = np.random.default_rng(seed)
    dry = np.tile(read_sentence() / 2**17, repeats)
    speech = heard(dry, response(rng, channels, spread))
    noise = heard(rng.normal(size=len(dry)), response(rng, channels, spread, 0.3))
    noise += 0.03 * rng.normal(size=noise.shape)
    mixed = (speech + noise * speech.std() / noise.std() * 10 ** (-snr / 20)).astype(np.float32)
    mixed.flags.writeable = False
    return mixed, dry


def clarity(y, dry):
    """In dB: what the dry speech explains through a filter of 32 ms, over the rest. It is BSS Eval's SDR."""
    from scipy.linalg import solve_toeplitz

    y, dry = y.astype(float), np.roll(dry, -64)
    lags = slice(len(dry) - 1, len(dry) + 511)
    own, cross = signal.correlate(dry, dry)[lags], signal.correlate(y, dry)[lags]
    explained = signal.fftconvolve(dry, solve_toeplitz(own, cross))[: len(y)]
    return 10 * np.log10(explained.var() / (y - explained).var())


def best_single(x, dry):
    return max(clarity(channel, dry) for channel in x.T if channel.any())
