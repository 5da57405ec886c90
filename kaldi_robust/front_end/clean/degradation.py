"""Random rooms, channels and noises, simulated on mel powers, which is far cheaper than on audio.

Nothing here describes a particular condition: every shape, rate and level is drawn from a wide range.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.front_end.clean.bands import BandAnalysis

_NOTES = 400
_TEXTURE_FRAMES = 6000


def _decaying_sum(powers: Array, decay: float) -> Array:
    """A one-pole smoother over frames, with a gain of 1."""
    from scipy.signal import lfilter

    return np.asarray(lfilter([1 - decay], [1, -decay], powers, axis=0), np.float32)


class Degrader:
    """Degrades (frames, bands) mel powers. `speech` is a pool of such frames, from which babble is made."""

    def __init__(self, analysis: BandAnalysis, speech: Array, rng: np.random.Generator) -> None:
        self._rng, self._speech, self._analysis = rng, speech, analysis
        fbank, self._white = analysis.fbank, analysis.white_powers
        self._frames_per_second = fbank.sample_frequency / fbank.shift_samples
        self._position = np.linspace(0, 1, len(self._white))
        # How the bands of a steady noise flicker from frame to frame depends on the window and on their widths.
        hiss = analysis.log_bands(rng.normal(0, 1000, _TEXTURE_FRAMES * fbank.shift_samples + fbank.frame_samples))
        powers = np.exp(hiss[:, 1:])
        self._texture = powers / powers.mean(axis=0)
        # Two sounds add with a random phase, whose effect averages out in wide bands.
        spread = np.minimum(0.65 * self._texture.std(axis=0), 0.6)
        self._cosines = np.clip(spread * rng.standard_normal(powers.shape), -0.9, 0.9).astype(np.float32)
        self._notes = np.array([self._note() for _ in range(_NOTES)], np.float32)

    def _chance(self, probability: float) -> bool:
        return self._rng.random() < probability

    def _log_uniform(self, low: float, high: float) -> float:
        return float(np.exp(self._rng.uniform(np.log(low), np.log(high))))

    def _frames(self, low_seconds: float, high_seconds: float) -> float:
        return max(1.0, self._rng.uniform(low_seconds, high_seconds) * self._frames_per_second)

    def _excerpt(self, pool: Array, frames: int) -> Array:
        return pool.take(np.arange(frames) + self._rng.integers(len(pool)), axis=0, mode="wrap")

    def _curve(self, size: float) -> Array:
        """A smooth random function of the band."""
        order = np.arange(1, 9)
        return np.asarray(
            np.cos(np.pi * np.outer(self._position, order)) @ self._rng.normal(0, size / order), np.float32
        )

    def _note(self) -> Array:
        fbank = self._analysis.fbank
        weights, pitch = fbank.mel_bank.weights, self._log_uniform(60, 1500)
        hertz = np.linspace(0, fbank.sample_frequency / 2, weights.shape[1])
        harmonics = np.arange(1, hertz[-1] // pitch + 2)
        strengths = harmonics ** -self._rng.uniform(0.5, 3) * self._rng.lognormal(0, 1, len(harmonics))
        lobe = 0.625 * fbank.sample_frequency / fbank.frame_samples
        spectrum = np.exp(-0.5 * ((hertz[:, None] - harmonics * pitch) / lobe) ** 2) @ strengths
        powers = weights @ spectrum * self._white / weights.sum(axis=1)
        return np.asarray(powers / (powers.sum() + 1e-30) + 1e-6)

    def _coloured_noise(self, frames: int) -> Array:
        colour = self._curve(1.2) + self._rng.uniform(-7, 1.5) * self._position
        if self._chance(0.5):  # its level and its colour wander
            time = np.arange(frames) / self._frames(0.08, 1)
            knots = self._rng.standard_normal((3, int(time[-1]) + 2))
            paths = np.array([np.interp(time, np.arange(len(row)), row) for row in knots])
            level = np.full(len(colour), self._rng.uniform(0, 1.2))
            colour = colour + paths.T @ np.array([level, self._curve(0.4), self._curve(0.4)])
        return np.asarray(self._excerpt(self._texture, frames) * self._white * np.exp(colour, dtype=np.float32))

    def _from_afar(self, powers: Array) -> Array:
        blurred = _decaying_sum(powers, np.exp(-1 / self._frames(0, 0.08)))
        return np.asarray(blurred * self._excerpt(self._texture, len(powers)) ** 0.65 * np.exp(self._curve(0.8)))

    def _babble(self, frames: int) -> Array:
        return self._from_afar(
            np.sum([self._excerpt(self._speech, frames) for _ in range(self._rng.integers(3, 12))], 0)
        )

    def _tones(self, frames: int) -> Array:
        length, powers = self._frames(0.12, 0.7), np.zeros((frames, len(self._white)), np.float32)
        for _ in range(self._rng.integers(1, 5)):
            onsets = self._rng.random(frames) < 1 / length
            note, time = np.cumsum(onsets), np.arange(frames)
            age = (time - np.maximum.accumulate(time * onsets)) / self._frames_per_second
            level = np.exp(self._rng.normal(0, 1, note[-1] + 1)[note] - age * self._rng.uniform(0, 6), dtype=np.float32)
            powers += self._notes[self._rng.integers(_NOTES, size=note[-1] + 1)[note]] * level[:, None]
        return self._from_afar(powers)

    def _mix(self, first: Array, second: Array) -> Array:
        return np.asarray(
            first + second + 2 * np.sqrt(first) * np.sqrt(second) * self._excerpt(self._cosines, len(first))
        )

    def _reverberated(self, powers: Array) -> Array:
        tail = _decaying_sum(np.vstack([powers[:1], powers[:-1]]), 1e-6 ** (1 / self._frames(0.1, 0.7)))
        gain = np.exp(self._rng.uniform(-2.5, 1) + self._curve(0.4))
        return self._mix(powers, tail * self._excerpt(self._texture, len(powers)) * gain)

    def _channel(self) -> Array:
        gain = self._curve(1) * self._chance(0.6)
        if self._chance(0.3):
            gain -= np.clip((self._position - self._rng.uniform(0.5, 0.95)) * self._log_uniform(7, 110), 0, 16)
        if self._chance(0.3):
            gain -= np.clip((self._rng.uniform(0.03, 0.25) - self._position) * self._log_uniform(12, 90), 0, 10)
        return np.asarray(np.exp(gain))

    def _at_level(self, noise: Array, speech_levels: Array, snr: float) -> Array:
        level = self._analysis.signal_power(noise).mean() + np.float32(1e-20)
        return np.asarray(noise / level * speech_levels[:, None] * 10 ** (-snr / 10), np.float32)

    def __call__(self, utterances: Sequence[Array]) -> list[Array]:
        """The utterances under one random condition, which is sometimes no more than another microphone."""
        lengths, powers = [len(utterance) for utterance in utterances], np.concatenate(utterances)
        starts, frames = np.cumsum([0, *lengths[:-1]]), len(powers)
        if self._chance(0.12):
            return np.split(powers * np.exp(self._curve(0.7)), starts[1:])
        powers = (self._reverberated(powers) if self._chance(0.3) else powers) * self._channel()
        means = np.add.reduceat(self._analysis.signal_power(powers), starts) / lengths
        levels = np.repeat(means * self._rng.lognormal(0, 0.3, len(lengths)), lengths).astype(np.float32)
        noise = self._at_level(self._excerpt(self._texture, frames) * self._white, levels, self._rng.uniform(22, 55))
        snr = self._rng.uniform(0, 24)
        for _ in range(self._rng.choice(3, p=[0.25, 0.525, 0.225])):
            source = (self._coloured_noise, self._coloured_noise, self._babble, self._tones)[self._rng.integers(4)]
            noise += self._at_level(source(frames), levels, snr)
            snr += self._rng.uniform(0, 10)
        return np.split(self._mix(powers, noise), starts[1:])
