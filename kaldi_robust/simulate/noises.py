"""Generated noises, at no particular level. Each function returns `length` samples."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.simulate import RATE
from kaldi_robust.simulate.draws import Rng, chance, log_uniform, wander

_FLAT_BELOW_HERTZ = 100  # or pink noise would spend its power below the lowest band of any recogniser
_TOP_HERTZ = 7800
_MOST_PARTIALS = 160
_PERIOD_SAMPLES = 8192  # in the table from which a periodic sound is read
_KNOCK_SAMPLES = 4000
_RING_SAMPLES = 8000


def _seconds(length: int) -> Array:
    return np.arange(length, dtype=np.float32) / RATE


def white(rng: Rng, length: int) -> Array:
    return rng.standard_normal(length, np.float32)


def coloured(rng: Rng, length: int, slope: float, rate: int = RATE) -> Array:
    """Noise whose power falls as frequency ** -slope above 100 Hz. A slope of 0 is white, 1 is pink and 2 is brown."""
    hertz = np.fft.rfftfreq(length, 1 / rate)
    gains = np.maximum(hertz, _FLAT_BELOW_HERTZ) ** (-slope / 2)
    return np.fft.irfft(np.fft.rfft(rng.standard_normal(length)) * gains, length)


def babble(voices: Iterable[Array]) -> Array:
    """Excerpts of speech, all at once. They are samples or mel powers, each at the level that it is to have."""
    return np.asarray(sum(voices))


def swelling(rng: Rng, length: int) -> Array:
    """Noise whose level drifts, like that of wind or of cars that pass."""
    hiss = white(rng, length)
    depth = rng.uniform(0.1, 0.9)
    drift = wander(rng, length, per_second=log_uniform(rng, 0.3, 6))
    return hiss * np.exp(depth * drift)


def beating(rng: Rng, length: int) -> Array:
    """Noise whose level pulses, like that of a fan or a rotor."""
    depth = rng.uniform(0.3, 1)
    hertz = log_uniform(rng, 1, 30)
    beat = 1 + depth * np.sin(2 * np.pi * hertz * _seconds(length))
    hiss = white(rng, length)
    sharpness = rng.choice([1, 3]).item()
    return hiss * beat**sharpness


def _periodic(rng: Rng, pitches: Array, slope: float) -> Array:
    """A sound with that pitch in Hz at each sample. Its partials fall as their number to the power of -slope."""
    count = int(np.clip(_TOP_HERTZ / pitches.max(), 1, _MOST_PARTIALS))
    unevenness = rng.uniform(0, 1)
    sizes = rng.lognormal(0, unevenness, count) / np.arange(1, count + 1) ** slope
    sizes[1::2] *= rng.choice([1, rng.random(), 0])  # the even partials may be weak or missing
    phases = np.exp(2j * np.pi * rng.random(count) * rng.choice([0, 1]))  # they are all in step, or all random
    period = np.fft.irfft(np.r_[0, sizes * phases], _PERIOD_SAMPLES).astype(np.float32)
    places = np.cumsum(pitches, dtype=np.float64) * (_PERIOD_SAMPLES / RATE)
    return period[places.astype(int) % _PERIOD_SAMPLES] / period.std()


def buzz(rng: Rng, length: int) -> Array:
    """The hum of the mains, or of a rectifier."""
    pitch = rng.choice([50, 60, 100, 120]) * rng.uniform(0.99, 1.01)
    return _periodic(rng, np.full(length, pitch), slope=rng.uniform(0, 1.3))


def tone(rng: Rng, length: int) -> Array:
    """An engine, a whine or a siren, or the beeps of a telephone or an alarm."""
    pitch = log_uniform(rng, 30, 2500)
    depth = rng.choice([0, 0.01, 0.15])
    drift = wander(rng, length, per_second=rng.uniform(0.3, 4))
    samples = _periodic(rng, pitch * np.exp(depth * drift), slope=rng.uniform(0, 3))
    if chance(rng, 0.3):
        beeps_per_second = log_uniform(rng, 0.3, 5)
        duty = rng.uniform(0.1, 0.6)
        samples *= _seconds(length) * beeps_per_second % 1 < duty
    hiss_level = 0.2 * rng.random() ** 2
    return samples + hiss_level * white(rng, length)


def _onsets(rng: Rng, length: int, per_second: float) -> Array:
    """The samples at which some random events start. There is at least one."""
    return rng.integers(length, size=1 + int(per_second * length / RATE))


def clatter(rng: Rng, length: int) -> Array:
    """Knocks, clicks and clinks."""
    seconds = _seconds(_KNOCK_SAMPLES)
    hiss = white(rng, length + _KNOCK_SAMPLES)
    samples = log_uniform(rng, 0.003, 0.1) * hiss
    for start in _onsets(rng, length, per_second=log_uniform(rng, 0.5, 12)):
        if chance(rng, 0.5):
            burst = hiss[:_KNOCK_SAMPLES]
        else:
            hertz = log_uniform(rng, 100, 6500)
            burst = np.sin(2 * np.pi * hertz * seconds)
        size = rng.lognormal()
        life = log_uniform(rng, 0.002, 0.06)
        samples[start : start + _KNOCK_SAMPLES] += size * burst * np.exp(-seconds / life)
    return samples[:length]


def _struck_object(rng: Rng) -> Array:
    """A click, and a ring at a few unrelated pitches."""
    seconds = _seconds(_RING_SAMPLES)
    lowest = log_uniform(rng, 150, 2500)
    count = rng.integers(2, 12)
    pitches = np.exp(rng.uniform(np.log(lowest), np.log(_TOP_HERTZ), (count, 1))).astype(np.float32)
    lives = (log_uniform(rng, 0.008, 0.25) * rng.lognormal(0, 0.5, (count, 1))).astype(np.float32)
    modes = np.sin(2 * np.pi * pitches * seconds) * np.exp(-seconds / lives)
    ring = rng.lognormal(0, 0.7, count) @ modes
    click = white(rng, _RING_SAMPLES) * np.exp(-seconds / 0.004)
    return ring + click


def dishes(rng: Rng, length: int) -> Array:
    """Plates, glasses, pots and cutlery, which ring and may bounce."""
    objects = [_struck_object(rng) for _ in range(rng.integers(1, 6))]
    samples = log_uniform(rng, 0.01, 0.5) * swelling(rng, length + 2 * _RING_SAMPLES)
    for onset in _onsets(rng, length, per_second=log_uniform(rng, 0.4, 5)):
        ring = objects[rng.integers(len(objects))]
        size = rng.lognormal()
        strikes = rng.choice([1, 1, 2, 5])
        delays = np.sort(rng.integers(_RING_SAMPLES // 2, size=strikes))
        for bounce, start in enumerate(onset + delays):
            samples[start : start + _RING_SAMPLES] += size * 0.7**bounce * ring
    return samples[:length]


def _instrument(rng: Rng, length: int, beat: int) -> Array:
    """One line of a melody, whose notes last one, two or four beats of `beat` samples."""
    durations = beat * rng.choice([1, 2, 4], length // beat + 1, p=[0.7, 0.2, 0.1])
    onsets = np.cumsum(durations) - durations
    notes = np.repeat(np.arange(len(durations)), durations)[:length]  # the note to which each sample belongs
    ages = (np.arange(length) - onsets[notes]) / RATE

    lowest = log_uniform(rng, 70, 700)
    compass = rng.integers(5, 20)
    semitones = rng.integers(compass, size=len(durations))
    pitches = lowest * 2 ** (semitones / 12)

    attack_seconds = log_uniform(rng, 1e-4, 0.05)
    damping = log_uniform(rng, 0.3, 20)
    envelope = np.minimum(ages / attack_seconds, 1) * np.exp(-ages * damping)

    vibrato_depth = rng.choice([0, rng.uniform(0, 0.02)])
    vibrato_hertz = rng.uniform(4.5, 7)
    vibrato = 1 + vibrato_depth * np.sin(2 * np.pi * vibrato_hertz * ages)

    level = rng.uniform(0.4, 1)
    return level * envelope * _periodic(rng, pitches[notes] * vibrato, slope=rng.uniform(0.5, 3.5))


def melody(rng: Rng, length: int) -> Array:
    """A ring tone, or electronic music on hold: one to three lines, whose notes are plucked or held."""
    beat = int(RATE * log_uniform(rng, 0.1, 0.5))
    samples = np.zeros(length, np.float32)
    for _ in range(rng.choice([1, 1, 2, 3])):
        samples += _instrument(rng, length, beat)
    return samples


GENERATED = (swelling, beating, buzz, tone, clatter, dishes, melody)
"""The noises that the estimator is trained on, beside recorded ones."""
