"""Several talkers on several channels, with what real recorders and lines do to them."""

from functools import cache

import numpy as np
from scipy import fft, signal

from tests.microphones.arrays import heard, response
from tests.support import read_sentence

RATE = 16000


@cache
def voice(number):
    """The demo's sentence at another speed and pitch, so that no two voices are alike. Its deviation is 1."""
    samples = signal.resample_poly(read_sentence()[4000:-4000].astype(float), 60 + (number * 23) % 41, 80)
    return samples / samples.std()


def conversation(talkers, turns, seed=0, overlap=0.0):
    """(samples, talkers), and each turn's talker, start and stop. No turn is a copy of another."""
    rng = np.random.default_rng(seed)
    tracks, listed, start = np.zeros((RATE * (4 * turns + 2), talkers)), [], RATE // 2
    for turn in range(turns):
        said = voice(seed + turn)
        length = int(RATE * rng.uniform(1.8, 3))
        said = said[rng.integers(len(said) - length) :][:length] * signal.windows.tukey(length, 0.02)
        tracks[start : start + length, turn % talkers] += 0.04 * said / said.std()
        listed.append((turn % talkers, start, start + length))
        start += length + int(RATE * (-overlap if overlap and turn % 2 else 0.9))
    return tracks[: listed[-1][2] + RATE], listed


def delayed(x, seconds, drift=0.0):
    """As a recorder has it that started so much earlier, and whose clock runs fast. It is cut to the same length."""
    if drift:
        size = fft.next_fast_len(len(x), real=True)
        fine = fft.irfft(fft.rfft(x.astype(np.float32), size), 8 * size) * 8
        x = np.interp(8 * np.arange(len(x)) / (1 + drift), np.arange(len(fine)), fine, right=0)
    return np.pad(x, (round(seconds * RATE), 0))[: len(x)]


def with_hiss(x, decibels=-50, seed=0):
    return x + np.random.default_rng(seed).normal(0, 0.04 * 10 ** (decibels / 20), x.shape)


def leaked(tracks, decibels, seconds=0.0, seed=0, echo=0.0):
    """Each talker gets into each other channel, through a short filter or with `echo` through a room."""
    rng, mixed = np.random.default_rng(seed), tracks.copy()
    talkers = tracks.shape[1]
    levels, delays = (np.broadcast_to(each, talkers) for each in (decibels, seconds))
    for source in range(talkers):
        for target in set(range(talkers)) - {source}:
            taps = response(rng, 1, 60, echo) if echo else np.r_[1, rng.normal(size=30) * 0.25 * 0.8 ** np.arange(30)]
            leak = heard(tracks[:, source], taps.reshape(-1, 1))[:, 0]
            leak *= 10 ** (levels[source] / 20) * tracks[:, source].std() / (leak.std() + 1e-30)
            mixed[:, target] += delayed(leak, delays[source])
    return mixed


def in_room(tracks, channels, seed=0, echo=0.5):
    """As an array hears them."""
    rng = np.random.default_rng(seed)
    return sum(heard(track, response(rng, channels, 6, echo)) for track in tracks.T)


def tune(length, seed):
    time = np.arange(length) / RATE
    pitch = 220 * 2 ** (np.random.default_rng(seed).integers(12, size=length // 4000 + 1).repeat(4000)[:length] / 12)
    return 0.05 * sum(np.sin(2 * np.pi * k * pitch * time) / k for k in (1, 2, 3, 4)) * np.exp(-8 * (time % 0.25))


def level(x):
    return 10 * np.log10(np.mean(np.square(x, dtype=float)) + 1e-20)


def kept_db(output, said, start):
    """How loud the words `said` are in the output at about `start`, against their own level.

    It goes by the waves, so other sound in their place does not count.
    """
    first = max(start - 100, 0)
    part = np.pad(output[first : start + len(said) + 100].astype(float), (0, len(said)))
    return 20 * np.log10(np.abs(signal.correlate(part, said, "valid")).max() / (said @ said) + 1e-10)
