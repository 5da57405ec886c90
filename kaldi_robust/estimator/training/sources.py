"""Voices, noises and rooms, drawn at random from the banks and varied, or generated."""

from __future__ import annotations

import numpy as np
from scipy import fft

from kaldi_robust.arrays import Array
from kaldi_robust.estimator.training.banks import LEVEL, Bank, Banks
from kaldi_robust.simulate import noises
from kaldi_robust.simulate.channels import colour
from kaldi_robust.simulate.rooms import synthetic_room, varied_room
from kaldi_robust.simulate.spectra import RATE, Rng, excerpt, filtered, frequencies, log_uniform, unit
from kaldi_robust.simulate.voices import slowed

_SOUNDS = {"white": 0.06, "coloured": 0.09, "generated": 0.15, "noise": 0.23, "crowd": 0.24, "music": 0.23}


class Sources:
    """All sounds come at a power of one."""

    def __init__(self, banks: Banks, rng: Rng) -> None:
        self.banks, self.rng = banks, rng

    def _bank(self, kind: str) -> Bank:
        shares = np.array([bank.share for bank in self.banks[kind]])
        return self.banks[kind][self.rng.choice(len(shares), p=shares / shares.sum())]

    def voice(self, length: int) -> Array:
        """Mostly at a slightly other speed, which makes another speaker of it. A few are high, or held as in song."""
        rng, bank = self.rng, self._bank("speech")
        start = int(rng.choice(bank.bounds[:-1]) if rng.random() < 0.4 else rng.integers(len(bank.samples)))
        speed, slowness = 1.0 if rng.random() < 0.2 else log_uniform(rng, 0.86, 1.18), 1.0
        if rng.random() < 0.09:
            speed = log_uniform(rng, 1, 1.75)
            slowness = speed * rng.choice([1, log_uniform(rng, 1, 5)], p=[0.35, 0.65])
        samples = excerpt(bank.samples, start, int(length / slowness), speed)
        samples = slowed(samples, length) if len(samples) < length else samples
        size = fft.next_fast_len(length, real=True)
        coloured = fft.irfft(fft.rfft(samples, size) * colour(rng, 3, size), size)[:length]
        # A stretch that is all pause must not be raised to the level of speech.
        return coloured / max(coloured.std(), 0.3 * LEVEL)

    def room(self) -> Array:
        if not self.banks.get("rooms") or self.rng.random() < 0.45:
            return synthetic_room(self.rng)
        bank = self._bank("rooms")
        return varied_room(self.rng, bank.recording(int(self.rng.integers(len(bank.names)))))

    def _crowd(self, length: int) -> Array:
        rng, total = self.rng, np.zeros(length * 5 // 4, np.float32)
        for _ in range(int(log_uniform(rng, 4, 32))):
            samples = self._bank("speech").samples
            total += rng.lognormal(0, 0.35) * excerpt(samples, int(rng.integers(len(samples))), len(total))
        return excerpt(total, 0, length, rng.uniform(0.85, 1.2))

    def _recorded(self, kind: str, length: int) -> Array:
        rng, samples = self.rng, self._bank(kind).samples
        sound = excerpt(samples, int(rng.integers(len(samples))), length, log_uniform(rng, 0.7, 1.4))
        return sound[::-1] if kind == "noise" and rng.random() < 0.15 else sound

    def sound(self, length: int, kind: str = "") -> Array:
        """One source of noise: of any kind, or of that one. Kinds that the banks lack are generated."""
        rng = self.rng
        kind = kind or str(rng.choice(list(_SOUNDS), p=list(_SOUNDS.values())))
        if kind in ("white", "coloured"):
            return unit(filtered(noises.white(rng, length), colour(rng, 1 if kind == "white" else 10, length)))
        if kind == "crowd":
            sound, response = self._crowd(length), colour(rng, 4, length)
        elif kind == "music" and (not self.banks.get(kind) or rng.random() < 0.2):
            sound, response = noises.melody(rng, length), colour(rng, 6, length)
        elif self.banks.get(kind):
            sound, response = self._recorded(kind, length), colour(rng, 4, length)
        else:
            sound, response = noises.GENERATED[rng.integers(len(noises.GENERATED))](rng, length), colour(rng, 6, length)
        if rng.random() < (0.6 if kind == "crowd" else 0.25):
            response = response * fft.rfft(self.room(), length)
        # Rumble that no recogniser hears would make the signal-to-noise ratio mean little.
        return unit(filtered(sound, response * np.minimum(frequencies(length) / rng.uniform(20, 150), 1) ** 2))

    def noise(self, length: int) -> Array:
        """One to three sources."""
        total = self.sound(length)
        for _ in range(self.rng.choice(3, p=[0.65, 0.28, 0.07])):
            total += self.rng.uniform(0.15, 1) * self.sound(length)
        return unit(total)

    def turns(self, length: int, lead: int, sparse: bool = False) -> tuple[Array, Array, Array]:
        """Speech at a power of one, and for each sample whether it has the turn and the amplitude of the turn.

        The first `lead` samples are there to fill the room. Some scenes have several turns, at levels up to 30 dB
        apart, and with pauses that keep the level of the turn before. Some open with seconds of no speech, and
        `sparse` ones are mostly pause.
        """
        rng, speech = self.rng, np.zeros(length, np.float32)
        talking, levels = np.zeros(length, bool), np.ones(length, np.float32)
        several, uneven = sparse or rng.random() < 0.33, rng.random() < 0.5
        start = 0 if rng.random() < 0.5 else lead + int(RATE * log_uniform(rng, 0.05, 2.5 if several else 0.8))
        if rng.random() < (0.4 if sparse else 0.06):
            start = lead + int(rng.uniform(0.2, 0.8) * (length - lead))
        while length - start > RATE // 2:
            count = int(RATE * rng.uniform(1, 2 if sparse else 4)) + max(lead - start, 0) if several else length
            count = min(count, length - start)
            fade = np.minimum(np.minimum(np.arange(count), np.arange(count)[::-1]) / (0.02 * RATE), 1)
            speech[start : start + count], talking[start : start + count] = self.voice(count) * fade, True
            if uneven and talking[:start].any():
                levels[start:] = 10 ** (rng.uniform(-1, 1) * 30 / 20) if levels[start] == 1 else 1
            start += count + int(RATE * log_uniform(rng, 2.5 if sparse else 0.05, 5))
        return speech, talking, levels
