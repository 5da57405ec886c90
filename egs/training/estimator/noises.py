"""Noises, rooms and filters for training, each drawn at random as a spectrum of SIZE samples."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from analysis import RATE
from corpus import Bank, load_banks
from scipy import fft, ndimage

SIZE = 1 << 16
ROOM_SAMPLES = 13600
HZ = fft.rfftfreq(SIZE, 1 / RATE).astype(np.float32)
SECONDS = np.arange(SIZE, dtype=np.float32) / RATE
_PITCH = np.log1p(HZ / 200) / np.log1p(HZ[-1] / 200)

Rng = np.random.Generator


def excerpt(samples: np.ndarray, start: int, speed: float = 1.0) -> np.ndarray:
    """The spectrum of the samples from `start` on, played faster or slower."""
    length = fft.next_fast_len(int(SIZE * speed), real=True)
    start = int(np.clip(start, 0, len(samples) - length))
    bins = fft.rfft(samples[start : start + length].astype(np.float32))[: len(HZ)]
    return np.pad(bins, (0, len(HZ) - len(bins)))


def unit(spectrum: np.ndarray) -> np.ndarray:
    """The same sound with a power of one."""
    return spectrum * np.float32(SIZE / np.sqrt(2 * np.vdot(spectrum, spectrum).real + 1e-9))


def colour(rng: Rng, decibels: float) -> np.ndarray:
    """A smooth filter with a tilt and ripples of about that size."""
    knots = np.linspace(0, 1, rng.integers(3, 14))
    curve = decibels * (rng.normal(0, 0.7, len(knots)) + rng.normal(0, 1.5) * (knots - 0.5))
    return np.interp(_PITCH, knots, 10 ** (curve / 20)).astype(np.float32)


def band_limit(rng: Rng) -> np.ndarray:
    """The response of a telephone, a small loudspeaker or a low sample rate."""
    if rng.random() < 0.55:
        low, high = rng.uniform(180, 420), rng.uniform(3100, 3900)
    else:
        low, high = rng.choice([1, rng.uniform(80, 600)]), rng.uniform(2600, 7000)
    steep_low, steep_high = rng.uniform(2, 9), np.exp(rng.uniform(np.log(6), np.log(70)))
    hz = np.maximum(HZ, 1).astype(np.float64)
    power = 1 / (1 + (low / hz) ** (2 * steep_low)) / (1 + (hz / high) ** (2 * steep_high))
    return np.sqrt(power + 10 ** rng.uniform(-8, -4.5)).astype(np.float32)


def white(rng: Rng) -> np.ndarray:
    return rng.standard_normal(2 * len(HZ), np.float32).view(np.complex64)


def synthetic(rng: Rng) -> np.ndarray:
    """Hiss or rumble that swells or beats, a hum or a siren, or clatter."""
    kind, hiss = rng.integers(4), rng.standard_normal(SIZE, np.float32)
    wander = np.interp(SECONDS, np.linspace(0, SECONDS[-1], n := rng.integers(2, 24)), rng.normal(size=n))
    if kind == 0:
        x = hiss * np.exp(rng.uniform(0.1, 0.8) * wander)
    elif kind == 1:
        x = hiss * (1 + rng.uniform(0.3, 1) * np.sin(2 * np.pi * rng.uniform(1, 30) * SECONDS))
    elif kind == 2:
        pitch = np.exp(rng.uniform(np.log(45), np.log(1500)) + rng.choice([0, 0.01, 0.15]) * wander)
        partials = int(np.clip(7000 / pitch.max(), 1, 60))
        period = fft.irfft(np.r_[0, rng.normal(size=partials) / np.arange(1, partials + 1) ** rng.random()], 4096)
        x = period[(np.cumsum(pitch) * 4096 / RATE).astype(int) % 4096] / period.std() + 0.2 * rng.random() * hiss
    else:
        x = 0.03 * hiss
        for start in rng.integers(SIZE - 4000, size=rng.integers(3, 40)):
            burst = hiss[:4000] if rng.random() < 0.5 else np.sin(rng.uniform(0.1, 2.5) * np.arange(4000))
            x[start : start + 4000] += rng.lognormal() * burst * np.exp(-SECONDS[:4000] / rng.uniform(0.002, 0.05))
    return fft.rfft(x.astype(np.float32))


def synthetic_room(rng: Rng) -> np.ndarray:
    """A direct path, sparse early echoes, and a tail that dies faster at high frequencies."""
    t, decay = SECONDS[:ROOM_SAMPLES], np.exp(rng.uniform(np.log(0.2), np.log(1.1)))
    density = np.minimum((t / rng.uniform(0.01, 0.06)) ** 2 + 0.01, 1)
    echoes = rng.standard_normal(len(t)) * (rng.random(len(t)) < density) / np.sqrt(density) * (t > 0.002)
    low = ndimage.gaussian_filter1d(echoes, rng.uniform(0.8, 3))
    tail = low * 10 ** (-3 * t / decay) + (echoes - low) * 10 ** (-3 * t / (decay * rng.uniform(0.5, 1)))
    response = tail / np.linalg.norm(tail) * 10 ** (rng.uniform(-6, 14) / 20)
    response[0] = 1
    return response.astype(np.float32)


class Surroundings:
    """The recorded noises, music and rooms, and crowds made of the speech."""

    def __init__(self, banks: Path, speech: dict[str, Bank], rng: Rng) -> None:
        self.noise = list(load_banks(banks, "noise").values())
        self.music = list(load_banks(banks, "music").values())
        self.rooms = [bank[i] for bank in load_banks(banks, "rooms").values() for i in range(len(bank))]
        self.voices = [bank.samples for bank in speech.values()]
        self.rng = rng

    def _anywhere(self, samples: np.ndarray, spread: float) -> np.ndarray:
        return excerpt(samples, self.rng.integers(len(samples)), np.exp(self.rng.uniform(-spread, spread)))

    def _crowd(self) -> np.ndarray:
        rng, total = self.rng, np.zeros(2 * SIZE, np.float32)
        for _ in range(int(np.exp(rng.uniform(np.log(3), np.log(40))))):
            voice = self.voices[rng.integers(len(self.voices))]
            start = rng.integers(len(voice) - len(total))
            total += np.float32(rng.lognormal(0, 0.35)) * voice[start : start + len(total)]
        return excerpt(total, 0, rng.uniform(0.85, 1.2))

    def room(self) -> np.ndarray:
        """An impulse response that starts at its direct path."""
        rng = self.rng
        if rng.random() < 0.45:
            return synthetic_room(rng)
        response = self.rooms[rng.integers(len(self.rooms))].astype(np.float32)
        response = response[max(np.argmax(np.abs(response) > 0.5 * np.abs(response).max()) - 8, 0) :]
        count = 2 * ROOM_SAMPLES  # stretched, it is the response of a larger or a smaller room
        response = fft.irfft(fft.rfft(response[:count], count), fft.next_fast_len(int(count * rng.uniform(0.7, 1.0))))
        response = response[:ROOM_SAMPLES] * 10 ** (-3 * SECONDS[:ROOM_SAMPLES] * rng.choice([0, 0, rng.uniform(0, 2)]))
        response[:40] *= rng.choice([1, 1, rng.uniform(0.4, 2.5)])
        return response.astype(np.float32)

    def sound(self) -> np.ndarray:
        """One source of noise, with a power of one."""
        rng = self.rng
        kind = rng.choice(["white", "coloured", "synthetic", "noise", "crowd", "music"], p=_SHARES)
        if kind in ("white", "coloured"):
            return unit(white(rng) * colour(rng, 1 if kind == "white" else 10))
        if kind == "synthetic":
            bins = synthetic(rng) * colour(rng, 8)
        elif kind == "crowd":
            bins = self._crowd()
        else:
            banks = self.noise if kind == "noise" else self.music
            bins = self._anywhere(banks[rng.integers(len(banks))].samples, 0.35 if kind == "noise" else 0.25)
        if rng.random() < (0.6 if kind == "crowd" else 0.25):
            bins = bins * fft.rfft(self.room(), SIZE)
        # Rumble that no recogniser hears would make the signal-to-noise ratio mean little.
        return unit(bins * colour(rng, 4) * np.minimum(HZ / rng.uniform(30, 200), 1) ** 2)


_SHARES = (0.08, 0.09, 0.08, 0.23, 0.26, 0.26)
