"""Generated noises, at no particular level."""

from __future__ import annotations

import numpy as np
from scipy import fft

from kaldi_robust.arrays import Array
from kaldi_robust.simulate.spectra import RATE, Rng, log_uniform, wander

_TABLE = 8192


def white(rng: Rng, length: int) -> Array:
    return rng.standard_normal(length, np.float32)


def _seconds(length: int) -> Array:
    return np.arange(length, dtype=np.float32) / RATE


def swelling(rng: Rng, length: int) -> Array:
    """As of wind, or of cars that pass."""
    return white(rng, length) * np.exp(rng.uniform(0.1, 0.9) * wander(rng, length, log_uniform(rng, 0.3, 6)))


def beating(rng: Rng, length: int) -> Array:
    """As of a fan or a rotor."""
    beat = 1 + rng.uniform(0.3, 1) * np.sin(2 * np.pi * log_uniform(rng, 1, 30) * _seconds(length))
    return white(rng, length) * beat ** rng.choice([1, 3]).item()


def _periodic(rng: Rng, pitch: Array, slope: float) -> Array:
    """Partials up to 7.8 kHz, which fall as their number to the power of -slope."""
    numbers = np.arange(1, int(np.clip(7800 / pitch.max(), 1, 160)) + 1)
    sizes = rng.lognormal(0, rng.uniform(0, 1), len(numbers)) / numbers**slope
    sizes[1::2] *= rng.choice([1, rng.random(), 0])
    phases = np.exp(2j * np.pi * rng.random(len(numbers)) * rng.choice([0, 1]))
    period = fft.irfft(np.r_[0, sizes * phases], _TABLE).astype(np.float32)
    return period[(np.cumsum(pitch, dtype=np.float64) * (_TABLE / RATE)).astype(int) % _TABLE] / period.std()


def buzz(rng: Rng, length: int) -> Array:
    """Of the mains, or of a rectifier."""
    pitch = rng.choice([50, 60, 100, 120]) * rng.uniform(0.99, 1.01)
    return _periodic(rng, np.full(length, pitch), rng.uniform(0, 1.3))


def tone(rng: Rng, length: int) -> Array:
    """An engine, a whine or a siren, or the beeps of a telephone or an alarm."""
    pitch = log_uniform(rng, 30, 2500) * np.exp(rng.choice([0, 0.01, 0.15]) * wander(rng, length, rng.uniform(0.3, 4)))
    sound = _periodic(rng, pitch, rng.uniform(0, 3))
    if rng.random() < 0.3:
        sound *= _seconds(length) * log_uniform(rng, 0.3, 5) % 1 < rng.uniform(0.1, 0.6)
    return sound + 0.2 * rng.random() ** 2 * white(rng, length)


def clatter(rng: Rng, length: int) -> Array:
    """Knocks, clicks and clinks."""
    hiss, t = white(rng, length + 4000), _seconds(4000)
    sound = log_uniform(rng, 0.003, 0.1) * hiss
    for start in rng.integers(length, size=1 + int(log_uniform(rng, 0.5, 12) * length / RATE)):
        burst = hiss[:4000] if rng.random() < 0.5 else np.sin(2 * np.pi * log_uniform(rng, 100, 6500) * t)
        sound[start : start + 4000] += rng.lognormal() * burst * np.exp(-t / log_uniform(rng, 0.002, 0.06))
    return sound[:length]


def dishes(rng: Rng, length: int) -> Array:
    """Plates, glasses, pots and cutlery. Each rings at a few unrelated pitches, and may bounce."""
    t, things = _seconds(8000), []
    for _ in range(rng.integers(1, 6)):
        pitches = np.exp(rng.uniform(np.log(log_uniform(rng, 150, 2500)), np.log(7800), (rng.integers(2, 12), 1)))
        lives = log_uniform(rng, 0.008, 0.25) * rng.lognormal(0, 0.5, pitches.shape)
        modes = np.sin(2 * np.pi * pitches.astype(np.float32) * t) * np.exp(-t / lives.astype(np.float32))
        things.append(rng.lognormal(0, 0.7, len(modes)) @ modes + white(rng, len(t)) * np.exp(-t / 0.004))
    sound = log_uniform(rng, 0.01, 0.5) * swelling(rng, length + 2 * len(t))
    for start in rng.integers(length, size=1 + int(log_uniform(rng, 0.4, 5) * length / RATE)):
        thing, size = things[rng.integers(len(things))], rng.lognormal()
        for bounce, at in enumerate(start + np.sort(rng.integers(len(t) // 2, size=rng.choice([1, 1, 2, 5])))):
            sound[at : at + len(t)] += size * 0.7**bounce * thing
    return sound[:length]


def melody(rng: Rng, length: int) -> Array:
    """As of a ring tone or of electronic music on hold: one to three voices, whose notes are plucked or held."""
    sound, beat = np.zeros(length, np.float32), int(RATE * log_uniform(rng, 0.1, 0.5))
    for _ in range(rng.choice([1, 1, 2, 3])):
        sizes = beat * rng.choice([1, 2, 4], length // beat + 1, p=[0.7, 0.2, 0.1])
        notes = np.repeat(np.arange(len(sizes)), sizes)[:length]
        ages = (np.arange(length) - (np.cumsum(sizes) - sizes)[notes]) / RATE
        pitches = log_uniform(rng, 70, 700) * 2 ** (rng.integers(rng.integers(5, 20), size=len(sizes)) / 12)
        shape = np.minimum(ages / log_uniform(rng, 1e-4, 0.05), 1) * np.exp(-ages * log_uniform(rng, 0.3, 20))
        vibrato = 1 + rng.choice([0, rng.uniform(0, 0.02)]) * np.sin(2 * np.pi * rng.uniform(4.5, 7) * ages)
        sound += rng.uniform(0.4, 1) * shape * _periodic(rng, pitches[notes] * vibrato, rng.uniform(0.5, 3.5))
    return sound


GENERATED = (swelling, beating, buzz, tone, clatter, dishes, melody)
