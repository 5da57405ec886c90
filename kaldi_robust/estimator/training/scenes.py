"""Training examples: speech in a room, in noise and through a channel, beside what should be recovered."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from kaldi_robust.arrays import Array
from kaldi_robust.estimator.bands import RATE, Bands
from kaldi_robust.estimator.training.sources import Sources
from kaldi_robust.simulate import noises
from kaldi_robust.simulate.channels import band_limit, clipped, colour, gain_control
from kaldi_robust.simulate.codecs import coded, draw_codec
from kaldi_robust.simulate.mixing import at_ratio
from kaldi_robust.simulate.rooms import EARLY_SAMPLES, ROOM_SAMPLES
from kaldi_robust.simulate.spectra import Rng, filtered, frequencies, log_uniform

FRAMES, FRAME, SHIFT = 640, 400, 160
SIZE = 120000
KEPT = FRAME + (FRAMES - 1) * SHIFT
LEAD = SIZE - KEPT
"""These samples give the room time to fill, and are then dropped."""
assert LEAD >= ROOM_SAMPLES

_SPEAKING = 10**-2.5  # of a turn's power
_ROOM_TONE = 6e-5
"""Of a band's mean power in speech. Pauses in read speech have about this, and recognisers expect no deeper ones."""


class Plan(NamedTuple):
    """What happens to the speech of one scene. The default is nothing."""

    room: bool = False
    snr: float | None = None
    """In dB, of all the speech before the channel."""
    music_on_hold: bool = False
    limit: str = ""
    """A band limit: `telephone` or `other`."""
    hiss: float | None = None
    """The ratio in dB to the noise of the line, which is added after the band limit."""
    clipping: bool = False
    gain_control: bool = False
    codec: bool = False
    narrow: bool = False
    """Sampled at 8 kHz, for a recogniser that knows no more than its channel gives."""
    speechless: bool = False


def draw_plan(rng: Rng) -> Plan:
    if rng.random() < 0.1:
        return Plan(narrow=rng.random() < 0.06)
    room, clipping, control = (rng.random(3) < (0.42, 0.08, 0.08)).tolist()
    limit = str(rng.choice(["", "telephone", "other"], p=[0.76, 0.18, 0.06]))
    room = room and not (limit and rng.random() < 0.5)
    mild = rng.random() < (0.55 if room or limit or clipping else 0.2)
    snr = rng.uniform(10, 35) if mild else rng.uniform(-2, 13)
    noisy = rng.random() < (0.55 if limit or clipping else 0.78 if room else 1)
    return Plan(
        room,
        snr if noisy else None,
        music_on_hold=rng.random() < (0.18 if limit else 0.03),
        limit=limit,
        hiss=rng.uniform(22, 50) if rng.random() < (0.45 if limit or room else 0.08) else None,
        clipping=clipping,
        gain_control=control,
        codec=rng.random() < (0.6 if limit == "telephone" else 0.06),
        narrow=rng.random() < (0.15 if limit == "telephone" else 0.03),
        speechless=noisy and rng.random() < 0.035,
    )


class Scene(NamedTuple):
    """(FRAMES, bands) powers, unless said otherwise."""

    heard: Array
    whole: Array
    """The dry speech, with the bands that the channel took, the colour of the room, and noise up to a room's tone."""
    early: Array
    """The speech with its early reflections, as far as the channel let it pass."""
    late: Array
    noise: Array
    speaking: Array
    """(FRAMES,) of 0 or 1."""
    scale: Array
    """(FRAMES,): about the mean power of a band in the current turn."""


def _per_frame(values: Array) -> Array:
    return values[LEAD + FRAME // 2 :: SHIFT][:FRAMES]


def _speaking(speech: Array) -> Array:
    """Loud frames, without lone clicks, and with the gaps of up to 0.2 s between them."""
    loud = np.pad(_per_frame(ndimage.uniform_filter1d(np.square(speech), FRAME)) > _SPEAKING, 30, "edge")
    joined = ndimage.binary_closing(ndimage.binary_opening(loud, np.ones(5)), np.ones(21))
    return ndimage.binary_dilation(joined, np.ones(5))[30:-30].astype(np.float32)


class Mixer:
    def __init__(self, sources: Sources, bands: Bands) -> None:
        self.sources, self.bands, self.rng = sources, bands, sources.rng

    def plan(self) -> Plan:
        return draw_plan(self.rng)

    def next_scene(self) -> Scene:
        return self.scene(self.plan())

    def _powers(self, samples: Array) -> Array:
        if not samples.any():
            return np.zeros((FRAMES, len(self.bands.centres)), np.float32)
        return self.bands.powers_of(np.ascontiguousarray(samples[LEAD:], np.float32), RATE)

    def _hiss(self, speech: Array, snr: float) -> Array:
        return at_ratio(filtered(noises.white(self.rng, SIZE), colour(self.rng, 3, SIZE)), speech, snr)

    def _in_room(self, dry: Array) -> tuple[Array, Array, Array]:
        """The early and the late speech, which keep its power between them, and the smooth colour of the early part.

        A recogniser's mean normalisation removes that colour, so the estimator need not.
        """
        response, bins = self.sources.room(), fft.rfft(dry)
        early, total = (fft.irfft(bins * fft.rfft(part, SIZE)) for part in (response[:EARLY_SAMPLES], response))
        gain = float(dry.std() / (total.std() or 1))
        power = ndimage.gaussian_filter1d(np.abs(fft.rfft(gain * response[:EARLY_SAMPLES], 1024)) ** 2, 8)
        early_colour = np.interp(self.bands.centres, np.linspace(0, RATE / 2, len(power)), power)
        return gain * early, gain * (total - early), early_colour.astype(np.float32)

    def _noise(self, plan: Plan, speech: Array, talking: Array, levels: Array) -> Array:
        """Where turns differ, the ratio is that of the quietest, or else the noise changes with them."""
        rng, noise = self.rng, np.zeros(SIZE, np.float32)
        spoken = speech[talking]
        if plan.snr is not None:
            noise = at_ratio(self.sources.noise(SIZE), spoken, plan.snr)
            noise *= levels if rng.random() < 0.4 else levels[LEAD:].min()
        if plan.music_on_hold:
            near = ndimage.maximum_filter1d(talking, int(RATE * log_uniform(rng, 0.05, 2)))
            pauses = ndimage.uniform_filter1d((~near).astype(np.float32), FRAME)
            noise += at_ratio(self.sources.sound(SIZE, "music"), spoken, rng.uniform(-5, 10)) * pauses * levels
        return noise

    def _distorted(self, plan: Plan, heard: Array) -> Array:
        heard = clipped(self.rng, heard) if plan.clipping else heard
        if plan.codec and (codec := draw_codec(self.rng, RATE // 2 if plan.limit == "telephone" else RATE)):
            return coded(self.rng, heard, codec)
        return heard

    def scene(self, plan: Plan, speech: Array | None = None) -> Scene:
        """Of `SIZE` samples of that speech at a power of one, or of some that is drawn."""
        rng, quiet = self.rng, np.zeros(SIZE, np.float32)
        speech, talking, levels = (
            self.sources.turns(SIZE, LEAD, plan.music_on_hold) if speech is None else (speech, quiet == 0, quiet + 1)
        )
        noise, reference = self._noise(plan, speech, talking, levels), speech[talking] * levels[LEAD:].min()
        speech = quiet if plan.speechless else speech
        # A faint floor is a part of clean speech. Some recordings have digital silence in its place.
        floor = self._hiss(reference, rng.uniform(45, 80)) if rng.random() < 0.93 else quiet
        dry = speech * levels + floor
        early, late, early_colour = self._in_room(dry) if plan.room else (dry, quiet, np.ones(1, np.float32))
        if plan.limit:
            response = band_limit(rng, plan.limit == "telephone", SIZE)
            response = (
                response * (frequencies(SIZE) < RATE / 4) if plan.codec and plan.limit == "telephone" else response
            )
            early, late, noise = (filtered(part, response) if part.any() else part for part in (early, late, noise))
        if plan.hiss is not None:
            noise = noise + self._hiss(reference, plan.hiss)
        heard = self._distorted(plan, early + late + noise)
        if plan.limit or plan.codec:  # as from rounding to 16 bits
            heard = heard + at_ratio(noises.white(rng, SIZE), reference, rng.uniform(55, 85))
        gains = gain_control(rng, heard[LEAD:], SHIFT)[1 : FRAMES + 1] if plan.gain_control else np.ones(1, np.float32)
        # Any level will do, but it must be far above that of digital silence.
        gains = (gains * log_uniform(rng, 300, 3000))[:, None] ** 2
        present = np.array(self.bands.centres) <= (RATE / 4 if plan.narrow else RATE)
        powers = [self._powers(part) * gains * present for part in (heard, dry, early, late, noise)]
        powers[1] = powers[2] if plan.narrow and plan.limit else powers[1] * early_colour
        scale, speaking = _per_frame(levels) ** 2 * gains[:, 0], _speaking(speech)
        typical = powers[2].mean(axis=1) / scale, powers[0].mean(axis=1) / scale
        size = max(float(np.average(typical[0], weights=speaking + 1e-6)), 0.1 * float(np.median(typical[1])), 1e-9)
        whole = powers[1] + np.minimum(powers[3] + powers[4], _ROOM_TONE * size * scale[:, None])
        return Scene(powers[0], whole, powers[2], powers[3], powers[4], speaking, scale * size)
