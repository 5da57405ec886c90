"""Random rooms, channels and noises, simulated on mel powers, which is far cheaper than on audio.

Nothing here describes a particular condition: every shape, rate and level is drawn from a wide range.
All powers are (frames, bands), and gains that are not in dB are natural logarithms of powers.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.simulate.draws import Rng, chance, log_uniform
from kaldi_robust.simulate.excerpts import random_excerpt
from kaldi_robust.simulate.noises import babble

_NOTES = 400
_TEXTURE_FRAMES = 6000
_CURVE_ORDERS = np.arange(1, 9)
_SIXTY_DECIBELS_DOWN = 1e-6


class MelAnalysis(NamedTuple):
    """What the simulation must know of the way from audio to its mel powers."""

    rate: float
    frame_samples: int
    shift_samples: int
    weights: Array
    """The (bands, bins) mel filters."""
    white_powers: Array
    """The mean mel powers of white noise with a variance of 1."""
    powers_of: Callable[[Array], Array]
    """From samples on the 16-bit scale to their mel powers."""
    signal_power: Callable[[Array], Array]
    """From mel powers to the variance of the audio in each frame."""


def _decaying_sum(powers: Array, decay: float) -> Array:
    """A one-pole smoother over frames, with a gain of 1."""
    from scipy.signal import lfilter

    return np.asarray(lfilter([1 - decay], [1, -decay], powers, axis=0), np.float32)


def _note(rng: Rng, mel: MelAnalysis) -> Array:
    """The (bands,) powers of a musical note with a random pitch and timbre. They add up to about one."""
    pitch = log_uniform(rng, 60, 1500)
    slope = rng.uniform(0.5, 3)
    hertz = np.linspace(0, mel.rate / 2, mel.weights.shape[1])
    harmonics = np.arange(1, hertz[-1] // pitch + 2)
    strengths = harmonics**-slope * rng.lognormal(0, 1, len(harmonics))
    lobe_hertz = 0.625 * mel.rate / mel.frame_samples  # the window spreads each harmonic by about this
    spectrum = np.exp(-0.5 * ((hertz[:, None] - harmonics * pitch) / lobe_hertz) ** 2) @ strengths
    powers = mel.weights @ spectrum * mel.white_powers / mel.weights.sum(axis=1)
    return np.asarray(powers / (powers.sum() + 1e-30) + 1e-6)


class Degrader:
    """Degrades mel powers. `speech` is a pool of such frames, from which babble is made."""

    def __init__(self, mel: MelAnalysis, speech: Array, rng: Rng) -> None:
        self._mel = mel
        self._speech = speech
        self._rng = rng
        self._frames_per_second = mel.rate / mel.shift_samples
        self._positions = np.linspace(0, 1, len(mel.white_powers))  # of the bands, from the lowest to the highest
        # How the bands of a steady noise flicker from frame to frame depends on the window and on their widths.
        hiss = mel.powers_of(rng.normal(0, 1000, _TEXTURE_FRAMES * mel.shift_samples + mel.frame_samples))
        self._texture = hiss / hiss.mean(axis=0)
        # Two sounds add with a random phase, whose effect averages out in wide bands.
        spread = np.minimum(0.65 * self._texture.std(axis=0), 0.6)
        self._cosines = np.clip(spread * rng.standard_normal(hiss.shape), -0.9, 0.9).astype(np.float32)
        self._notes = np.array([_note(rng, mel) for _ in range(_NOTES)], np.float32)

    def __call__(self, utterances: Sequence[Array]) -> list[Array]:
        """The utterances under one random condition, which is sometimes no more than another microphone."""
        lengths = [len(utterance) for utterance in utterances]
        starts = np.cumsum([0, *lengths[:-1]])
        powers = np.concatenate(utterances)
        if chance(self._rng, 0.12):
            return np.split(powers * np.exp(self._curve(0.7)), starts[1:])
        if chance(self._rng, 0.3):
            powers = self._reverberated(powers)
        powers = powers * self._channel()
        # The noise follows the level of each utterance, though only roughly.
        levels = np.add.reduceat(self._mel.signal_power(powers), starts) / lengths
        levels *= self._rng.lognormal(0, 0.3, len(lengths))
        noise = self._noise(np.repeat(levels, lengths).astype(np.float32))
        return np.split(self._mixed(powers, noise), starts[1:])

    def _duration(self, least_seconds: float, most_seconds: float) -> float:
        """A random time, in frames."""
        return max(1.0, self._rng.uniform(least_seconds, most_seconds) * self._frames_per_second)

    def _curve(self, size: float) -> Array:
        """A gain of about that size, which is a smooth random function of the band."""
        cosines = np.cos(np.pi * np.outer(self._positions, _CURVE_ORDERS))
        return np.asarray(cosines @ self._rng.normal(0, size / _CURVE_ORDERS), np.float32)

    def _flicker(self, frames: int) -> Array:
        """The powers of a steady noise, over their means."""
        return random_excerpt(self._rng, self._texture, frames)

    def _mixed(self, first: Array, second: Array) -> Array:
        """The powers of the sum of two sounds, by the law of cosines."""
        cosines = random_excerpt(self._rng, self._cosines, len(first))
        return np.asarray(first + second + 2 * np.sqrt(first) * np.sqrt(second) * cosines)

    def _reverberated(self, powers: Array) -> Array:
        reverberation_frames = self._duration(0.1, 0.7)
        delayed = np.vstack([powers[:1], powers[:-1]])
        tail = _decaying_sum(delayed, _SIXTY_DECIBELS_DOWN ** (1 / reverberation_frames))
        gain = self._rng.uniform(-2.5, 1) + self._curve(0.4)
        return self._mixed(powers, tail * self._flicker(len(powers)) * np.exp(gain))

    def _channel(self) -> Array:
        """A factor for each band: perhaps a colour, perhaps the loss of the top, and perhaps that of the bottom."""
        rng = self._rng
        gain = self._curve(1)
        if not chance(rng, 0.6):
            gain[:] = 0
        if chance(rng, 0.3):
            top = rng.uniform(0.5, 0.95)
            steepness = log_uniform(rng, 7, 110)
            gain -= np.clip((self._positions - top) * steepness, 0, 16)
        if chance(rng, 0.3):
            bottom = rng.uniform(0.03, 0.25)
            steepness = log_uniform(rng, 12, 90)
            gain -= np.clip((bottom - self._positions) * steepness, 0, 10)
        return np.asarray(np.exp(gain))

    def _noise(self, speech_levels: Array) -> Array:
        """A faint hiss and up to two other noises, for speech that has those variances in its frames."""
        rng = self._rng
        frames = len(speech_levels)
        hiss = self._flicker(frames) * self._mel.white_powers
        noise = self._at_ratio(hiss, speech_levels, snr=rng.uniform(22, 55))
        sources = (self._coloured_noise, self._coloured_noise, self._babble, self._music)
        snr = rng.uniform(0, 24)
        for _ in range(rng.choice(3, p=[0.25, 0.525, 0.225])):
            source = sources[rng.integers(len(sources))]
            noise += self._at_ratio(source(frames), speech_levels, snr)
            snr += rng.uniform(0, 10)
        return noise

    def _at_ratio(self, noise: Array, speech_levels: Array, snr: float) -> Array:
        level = self._mel.signal_power(noise).mean() + np.float32(1e-20)
        return np.asarray(noise / level * speech_levels[:, None] * 10 ** (-snr / 10), np.float32)

    def _coloured_noise(self, frames: int) -> Array:
        gain = self._curve(1.2) + self._rng.uniform(-7, 1.5) * self._positions
        if chance(self._rng, 0.5):
            gain = gain + self._drift(frames)
        return np.asarray(self._flicker(frames) * self._mel.white_powers * np.exp(gain, dtype=np.float32))

    def _drift(self, frames: int) -> Array:
        """A (frames, bands) gain by which a level and two colours wander."""
        places = np.arange(frames) / self._duration(0.08, 1)
        knots = self._rng.standard_normal((3, int(places[-1]) + 2))
        paths = np.array([np.interp(places, np.arange(len(row)), row) for row in knots])
        level = np.full(len(self._positions), self._rng.uniform(0, 1.2))
        return np.asarray(paths.T @ np.array([level, self._curve(0.4), self._curve(0.4)]))

    def _from_afar(self, powers: Array) -> Array:
        """A noise as a room blurs, roughens and colours it."""
        blurred = _decaying_sum(powers, np.exp(-1 / self._duration(0, 0.08)))
        return np.asarray(blurred * self._flicker(len(powers)) ** 0.65 * np.exp(self._curve(0.8)))

    def _babble(self, frames: int) -> Array:
        voices = self._rng.integers(3, 12)
        return self._from_afar(babble(random_excerpt(self._rng, self._speech, frames) for _ in range(voices)))

    def _music(self, frames: int) -> Array:
        note_frames = self._duration(0.12, 0.7)
        powers = np.zeros((frames, len(self._positions)), np.float32)
        for _ in range(self._rng.integers(1, 5)):
            powers += self._instrument(frames, note_frames)
        return self._from_afar(powers)

    def _instrument(self, frames: int, note_frames: float) -> Array:
        """One note after another. Each fades, and lasts `note_frames` on average."""
        rng = self._rng
        onsets = rng.random(frames) < 1 / note_frames
        notes = np.cumsum(onsets)  # the note to which each frame belongs
        count = notes[-1] + 1
        times = np.arange(frames)
        ages = (times - np.maximum.accumulate(times * onsets)) / self._frames_per_second
        gains = rng.normal(0, 1, count)
        damping = rng.uniform(0, 6)
        levels = np.exp(gains[notes] - ages * damping, dtype=np.float32)
        timbres = rng.integers(_NOTES, size=count)
        return np.asarray(self._notes[timbres[notes]] * levels[:, None])
