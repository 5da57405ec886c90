"""Training examples: speech in a room, in noise and through a channel, beside what should be recovered."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np
from analysis import CENTRES_HZ, FRAME, POOL, RATE, SHIFT, band_powers, network_inputs
from corpus import load_banks
from noises import HZ, SIZE, Surroundings, band_limit, colour, excerpt, unit, white
from scipy import fft, ndimage

FRAMES = 320
KEPT = FRAME + (FRAMES - 1) * SHIFT  # the samples before these give the room time to fill
EARLY_SAMPLES = RATE // 20
MAIN_SHARE = 0.78  # of the largest bank of speech, which should also be the cleanest


class Batch(NamedTuple):
    """Powers are (rows, FRAMES, BANDS)."""

    inputs: np.ndarray
    levels: np.ndarray
    heard: np.ndarray
    whole: np.ndarray
    """The dry speech, with the bands that the channel took."""
    passed: np.ndarray
    """The dry speech, as far as the channel let it pass."""


def _powers(spectrum: np.ndarray) -> np.ndarray:
    return band_powers(fft.irfft(spectrum)[-KEPT:])


def _early_colour(response: np.ndarray) -> np.ndarray:
    """The power that a room's first 50 ms give each band, smoothed. A recogniser's mean normalisation removes it."""
    power = np.abs(fft.rfft(response[:EARLY_SAMPLES], 1024)) ** 2
    return ndimage.gaussian_filter1d(power, 8)[::2] @ POOL


class Mixer:
    def __init__(self, banks: Path, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        speech = load_banks(banks, "speech")
        self.speech = sorted(speech.values(), key=lambda bank: -len(bank.samples))
        self.around = Surroundings(banks, speech, self.rng)

    def _speech(self) -> np.ndarray:
        rng = self.rng
        bank = self.speech[0 if rng.random() < MAIN_SHARE else rng.integers(len(self.speech))]
        speed = 1.0 if rng.random() < 0.2 else np.exp(rng.uniform(-0.15, 0.17))
        start = rng.integers(len(bank.samples))
        if rng.random() < 0.2:
            start = rng.choice(bank.starts) - int((SIZE - KEPT) * speed)
        return unit(excerpt(bank.samples, start, speed) * colour(rng, 3))

    def example(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rng = self.rng
        x = self._speech()
        whole = passed = _powers(x)
        reverberant, limited, narrow = rng.random(3) < (0.33, 0.17, 0.06)
        if reverberant:
            response = self.around.room()
            x = x * fft.rfft(response, SIZE)
            scale = np.float32(SIZE / np.sqrt(2 * np.vdot(x, x).real))
            x, whole = x * scale, whole * _early_colour(response * scale)
            passed = whole
        if rng.random() < (0.4 if limited else 0.88):
            noise = self.around.sound()
            if rng.random() < 0.3:
                noise = unit(noise + self.around.sound() * np.float32(rng.uniform(0.2, 1)))
            mild = rng.random() < (0.6 if reverberant or limited else 0.17)
            x = x + noise * np.float32(10 ** (-(rng.uniform(10, 32) if mild else rng.uniform(-2, 13)) / 20))
        if limited:
            channel = band_limit(rng)
            x, passed = x * channel, whole * np.interp(CENTRES_HZ, HZ, channel**2).astype(np.float32)
        hiss = rng.uniform(22, 50) if rng.random() < (0.7 if limited or reverberant else 0.1) else rng.uniform(65, 90)
        x = x + unit(white(rng) * colour(rng, 2)) * np.float32(10 ** (-hiss / 20) * np.linalg.norm(x) * 2**0.5 / SIZE)
        if rng.random() < 0.03:
            samples = fft.irfft(x)
            x = fft.rfft(np.clip(samples, *np.quantile(samples[::16], [share := rng.uniform(0, 0.02), 1 - share])))
        heard = _powers(x)
        if narrow:  # sampled at 8 kHz, for a recogniser that knows no more than its channel gives
            present = CENTRES_HZ <= RATE / 4
            return heard * present, passed * present, passed * present
        return heard, whole, passed

    def batch(self, rows: int) -> Batch:
        heard, whole, passed = np.array([self.example() for _ in range(rows)], np.float32).swapaxes(0, 1)
        return Batch(*network_inputs(heard, self.rng.random(rows) < 0.6), heard, whole, passed)
