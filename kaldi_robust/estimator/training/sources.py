"""Voices, noises and rooms, drawn at random from the banks and varied, or generated."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import fft

from kaldi_robust.arrays import Array
from kaldi_robust.estimator.training.banks import LEVEL, Bank, Banks
from kaldi_robust.simulate import RATE, noises
from kaldi_robust.simulate.channels import colour, recoloured
from kaldi_robust.simulate.draws import Rng, chance, index_by_share, log_uniform
from kaldi_robust.simulate.excerpts import random_excerpt, random_start
from kaldi_robust.simulate.mixing import at_unit_power
from kaldi_robust.simulate.rooms import synthetic_room, varied_room
from kaldi_robust.simulate.spectra import excerpt_at_speed, filtered, frequencies
from kaldi_robust.simulate.voices import slowed

_NOISE_SHARES = {"white": 0.06, "coloured": 0.09, "generated": 0.15, "noise": 0.23, "crowd": 0.24, "music": 0.23}
_FADE_SAMPLES = 0.02 * RATE
_LEAST_TURN_SAMPLES = RATE // 2
_TURN_DECIBELS = 30  # the most by which the levels of two turns differ


class Turns(NamedTuple):
    """Speech with pauses. Each array has a value for each sample."""

    speech: Array
    """Each turn has a power of one."""
    talking: Array
    """Whether the sample lies in a turn."""
    levels: Array
    """The amplitude that the turn is to have. A pause keeps that of the turn before."""


def _faded(samples: Array) -> Array:
    from_start = np.arange(len(samples))
    from_either_end = np.minimum(from_start, from_start[::-1])
    return samples * np.minimum(from_either_end / _FADE_SAMPLES, 1)


class Sources:
    """Voices and noises come at a power of one."""

    def __init__(self, banks: Banks, rng: Rng) -> None:
        self.banks = banks
        self.rng = rng

    def _bank(self, kind: str) -> Bank:
        banks = self.banks[kind]
        return banks[index_by_share(self.rng, [bank.share for bank in banks])]

    def turns(self, length: int, lead: int, sparse: bool = False) -> Turns:
        """`length` samples, of which the first `lead` are there to fill the room.

        Some scenes have several turns, at levels up to 30 dB apart. `sparse` ones are mostly pause.
        """
        rng = self.rng
        speech = np.zeros(length, np.float32)
        talking = np.zeros(length, bool)
        levels = np.ones(length, np.float32)
        several = sparse or chance(rng, 0.33)
        uneven = chance(rng, 0.5)
        start = self._first_onset(length, lead, several, sparse)
        while length - start > _LEAST_TURN_SAMPLES:
            stop = length
            if several:
                seconds = rng.uniform(1, 2 if sparse else 4)
                stop = min(max(start, lead) + int(RATE * seconds), length)
            speech[start:stop] = _faded(self._voice(stop - start))
            talking[start:stop] = True
            if uneven and talking[:start].any():
                # Every other turn goes back to the level of the first.
                levels[start:] = 10 ** (rng.uniform(-1, 1) * _TURN_DECIBELS / 20) if levels[start] == 1 else 1
            pause_seconds = log_uniform(rng, 2.5 if sparse else 0.05, 5)
            start = stop + int(RATE * pause_seconds)
        return Turns(speech, talking, levels)

    def _first_onset(self, length: int, lead: int, several: bool, sparse: bool) -> int:
        """The sample at which speech starts: at once, after a short pause, or now and then after seconds."""
        rng = self.rng
        start = 0
        if not chance(rng, 0.5):
            start = lead + int(RATE * log_uniform(rng, 0.05, 2.5 if several else 0.8))
        if chance(rng, 0.4 if sparse else 0.06):
            start = lead + int(rng.uniform(0.2, 0.8) * (length - lead))
        return start

    def _voice(self, length: int) -> Array:
        """Speech, mostly at a slightly other speed, which makes another speaker. A few are high, or held as in song."""
        rng = self.rng
        bank = self._bank("speech")
        start = int(rng.choice(bank.bounds[:-1])) if chance(rng, 0.4) else random_start(rng, bank.samples)
        speed = 1.0 if chance(rng, 0.2) else log_uniform(rng, 0.86, 1.18)
        slowness = 1.0
        if chance(rng, 0.09):
            speed = log_uniform(rng, 1, 1.75)
            slowness = speed * rng.choice([1, log_uniform(rng, 1, 5)], p=[0.35, 0.65])
        samples = excerpt_at_speed(bank.samples, start, int(length / slowness), speed)
        if len(samples) < length:
            samples = slowed(samples, length)
        padded = np.pad(samples, (0, fft.next_fast_len(length, real=True) - length))
        samples = recoloured(rng, padded, decibels=3)[:length]
        # A stretch that is all pause must not be raised to the level of speech.
        return samples / max(samples.std(), 0.3 * LEVEL)

    def room(self) -> Array:
        """An impulse response."""
        if not self.banks.get("rooms") or chance(self.rng, 0.45):
            return synthetic_room(self.rng)
        bank = self._bank("rooms")
        measured = bank.recording(int(self.rng.integers(len(bank.names))))
        return varied_room(self.rng, measured)

    def noise(self, length: int) -> Array:
        """The sum of one to three noises."""
        total = self.one_noise(length)
        for _ in range(self.rng.choice(3, p=[0.65, 0.28, 0.07])):
            total += self.rng.uniform(0.15, 1) * self.one_noise(length)
        return at_unit_power(total)

    def one_noise(self, length: int, kind: str = "") -> Array:
        """A noise of that kind or of any, with a random colour, and perhaps in a room."""
        rng = self.rng
        kind = kind or str(rng.choice(list(_NOISE_SHARES), p=list(_NOISE_SHARES.values())))
        if kind in ("white", "coloured"):
            return at_unit_power(recoloured(rng, noises.white(rng, length), decibels=1 if kind == "white" else 10))
        samples, decibels = self._plain_noise(length, kind)
        response = colour(rng, decibels, length)
        if chance(rng, 0.6 if kind == "crowd" else 0.25):
            response = response * fft.rfft(self.room(), length)
        # Rumble below the bands of any recogniser would make the signal-to-noise ratio mean little.
        high_pass = np.minimum(frequencies(length) / rng.uniform(20, 150), 1) ** 2
        return at_unit_power(filtered(samples, response * high_pass))

    def _plain_noise(self, length: int, kind: str) -> tuple[Array, float]:
        """The samples, and the dB by which to colour them. Kinds that the banks lack are generated."""
        rng = self.rng
        if kind == "crowd":
            return self._crowd(length), 4
        if kind == "music" and (not self.banks.get(kind) or chance(rng, 0.2)):
            return noises.melody(rng, length), 6
        if self.banks.get(kind):
            return self._recorded(kind, length), 4
        generate = noises.GENERATED[rng.integers(len(noises.GENERATED))]
        return generate(rng, length), 6

    def _crowd(self, length: int) -> Array:
        voices = int(log_uniform(self.rng, 4, 32))
        ample = length * 5 // 4  # for the highest speed
        crowd = noises.babble(self._voice_in_crowd(ample) for _ in range(voices))
        return excerpt_at_speed(crowd, 0, length, speed=self.rng.uniform(0.85, 1.2))

    def _voice_in_crowd(self, length: int) -> Array:
        samples = self._bank("speech").samples
        level = self.rng.lognormal(0, 0.35)
        return level * random_excerpt(self.rng, samples, length).astype(np.float32)

    def _recorded(self, kind: str, length: int) -> Array:
        """An excerpt of a bank at another speed. Noise, unlike music, may also play backwards."""
        rng = self.rng
        source = self._bank(kind).samples
        samples = excerpt_at_speed(source, random_start(rng, source), length, speed=log_uniform(rng, 0.7, 1.4))
        if kind == "noise" and chance(rng, 0.15):
            return samples[::-1]
        return samples
