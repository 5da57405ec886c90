"""Training examples: speech in a room, in noise and through a channel, beside what should be recovered."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from kaldi_robust.arrays import Array
from kaldi_robust.estimator.bands import RATE, Bands
from kaldi_robust.estimator.training.plans import Plan, draw_plan
from kaldi_robust.estimator.training.sources import Sources, Turns
from kaldi_robust.simulate.channels import band_limit, clipped, gain_control, recoloured
from kaldi_robust.simulate.codecs import coded, draw_codec
from kaldi_robust.simulate.draws import chance, log_uniform
from kaldi_robust.simulate.mixing import at_ratio
from kaldi_robust.simulate.noises import white
from kaldi_robust.simulate.rooms import EARLY_SAMPLES, ROOM_SAMPLES
from kaldi_robust.simulate.spectra import filtered, frequencies

FRAMES = 640
FRAME_SAMPLES = 400
SHIFT_SAMPLES = 160
SCENE_SAMPLES = 120000
LEAD_SAMPLES = SCENE_SAMPLES - FRAME_SAMPLES - (FRAMES - 1) * SHIFT_SAMPLES
"""The first samples of a scene give the room time to fill, and are then dropped."""
assert LEAD_SAMPLES >= ROOM_SAMPLES

_NARROW_RATE = 8000
_SPEAKING_POWER = 10**-2.5  # of a turn's power
_ROOM_TONE = 6e-5
"""A share of a band's mean power in speech. Pauses in read speech have about this, and recognisers expect no less."""


class Powers(NamedTuple):
    """The (frames, bands) powers of a mixture, and of its parts."""

    mixture: Array
    whole: Array
    """The dry speech, with the bands that the channel took, the colour of the room, and noise up to a room's tone."""
    early: Array
    """The speech with its early reflections, as far as the channel let it pass."""
    late: Array
    """The late echo of the speech."""
    noise: Array


class Scene(NamedTuple):
    """One training example of `FRAMES` frames."""

    powers: Powers
    speaking: Array
    """For each frame, 1 if it holds speech and 0 if not."""
    scale: Array
    """For each frame, about the mean power of a band in the current turn."""

    def scaled_powers(self) -> Powers:
        """The powers over the scale, so that speech has a mean of about one."""
        return Powers(*(part / self.scale[:, None] for part in self.powers))


class _Signals(NamedTuple):
    """The samples of a scene. All but `dry` are as the channel let them pass."""

    mixture: Array
    dry: Array
    early: Array
    late: Array
    noise: Array


def _silence() -> Array:
    return np.zeros(SCENE_SAMPLES, np.float32)


def _per_frame(values: Array) -> Array:
    """From a value for each sample to the one at the centre of each frame."""
    return values[LEAD_SAMPLES + FRAME_SAMPLES // 2 :: SHIFT_SAMPLES][:FRAMES]


def _speaking(speech: Array) -> Array:
    """1 for loud frames, without lone clicks, and with the gaps of up to 0.2 s between them."""
    powers = _per_frame(ndimage.uniform_filter1d(np.square(speech), FRAME_SAMPLES))
    margin = 30  # frames, so that the ends are treated like the middle
    loud = np.pad(powers > _SPEAKING_POWER, margin, "edge")
    without_clicks = ndimage.binary_opening(loud, np.ones(5))
    joined = ndimage.binary_closing(without_clicks, np.ones(21))
    widened = ndimage.binary_dilation(joined, np.ones(5))
    return widened[margin:-margin].astype(np.float32)


def _speech_power(early: Array, mixture: Array, speaking: Array, turn_powers: Array) -> float:
    """The mean power of a band in speech, over that of its turn. Where there is little speech, the mixture sets it."""
    of_speech = np.average(early.mean(axis=1) / turn_powers, weights=speaking + 1e-6)
    of_mixture = np.median(mixture.mean(axis=1) / turn_powers)
    return max(float(of_speech), 0.1 * float(of_mixture), 1e-9)


class Mixer:
    """Mixes scenes from the sources, and gives their powers in those bands."""

    def __init__(self, sources: Sources, bands: Bands) -> None:
        self.sources = sources
        self.bands = bands
        self.rng = sources.rng

    def plan(self) -> Plan:
        return draw_plan(self.rng)

    def next_scene(self) -> Scene:
        return self.scene(self.plan())

    def scene(self, plan: Plan, speech: Array | None = None) -> Scene:
        """A scene of that speech, which has `SCENE_SAMPLES` samples at a power of one, or of some that is drawn."""
        if speech is None:
            turns = self.sources.turns(SCENE_SAMPLES, LEAD_SAMPLES, sparse=plan.music_on_hold)
        else:
            turns = Turns(speech, np.ones(SCENE_SAMPLES, bool), np.ones(SCENE_SAMPLES, np.float32))
        noise = self._noise(plan, turns)
        quietest_speech = turns.speech[turns.talking] * turns.levels[LEAD_SAMPLES:].min()
        speech = _silence() if plan.speechless else turns.speech
        dry = speech * turns.levels
        # A faint floor is a part of clean speech. Some recordings have digital silence in its place.
        if chance(self.rng, 0.93):
            dry = dry + self._hiss(quietest_speech, snr=self.rng.uniform(45, 80))
        if plan.room:
            early, late, room_colour = self._in_room(dry)
        else:
            early, late, room_colour = dry, _silence(), np.ones(1, np.float32)
        if plan.limit:
            early, late, noise = self._band_limited(plan, [early, late, noise])
        if plan.hiss is not None:
            noise = noise + self._hiss(quietest_speech, plan.hiss)
        mixture = self._distorted(plan, early + late + noise, quietest_speech)
        signals = _Signals(mixture, dry, early, late, noise)
        return self._analysed(plan, signals, room_colour, turns.levels, _speaking(speech))

    def _noise(self, plan: Plan, turns: Turns) -> Array:
        """Where the turns differ in level, the ratio is that of the quietest, or else the noise changes with them."""
        rng = self.rng
        spoken = turns.speech[turns.talking]
        noise = _silence()
        if plan.snr is not None:
            noise = at_ratio(self.sources.noise(SCENE_SAMPLES), spoken, plan.snr)
            noise *= turns.levels if chance(rng, 0.4) else turns.levels[LEAD_SAMPLES:].min()
        if plan.music_on_hold:
            near_speech = ndimage.maximum_filter1d(turns.talking, int(RATE * log_uniform(rng, 0.05, 2)))
            pauses = ndimage.uniform_filter1d((~near_speech).astype(np.float32), FRAME_SAMPLES)
            music = self.sources.one_noise(SCENE_SAMPLES, "music")
            noise += at_ratio(music, spoken, snr=rng.uniform(-5, 10)) * pauses * turns.levels
        return noise

    def _hiss(self, speech: Array, snr: float) -> Array:
        hiss = recoloured(self.rng, white(self.rng, SCENE_SAMPLES), decibels=3)
        return at_ratio(hiss, speech, snr)

    def _in_room(self, dry: Array) -> tuple[Array, Array, Array]:
        """The early and the late speech, which keep its power between them, and the smooth colour of the early part.

        A recogniser's mean normalisation removes that colour, so the estimator need not.
        """
        response = self.sources.room()
        early_response = response[:EARLY_SAMPLES]
        bins = fft.rfft(dry)
        early = fft.irfft(bins * fft.rfft(early_response, SCENE_SAMPLES))
        total = fft.irfft(bins * fft.rfft(response, SCENE_SAMPLES))
        gain = float(dry.std() / (total.std() or 1))
        spectrum = ndimage.gaussian_filter1d(np.abs(fft.rfft(gain * early_response, 1024)) ** 2, 8)
        colour = np.interp(self.bands.centres, np.linspace(0, RATE / 2, len(spectrum)), spectrum)
        return gain * early, gain * (total - early), colour.astype(np.float32)

    def _band_limited(self, plan: Plan, parts: list[Array]) -> list[Array]:
        response = band_limit(self.rng, plan.telephone, SCENE_SAMPLES)
        if plan.telephone and plan.codec:
            response = response * (frequencies(SCENE_SAMPLES) < _NARROW_RATE / 2)
        return [filtered(part, response) if part.any() else part for part in parts]

    def _distorted(self, plan: Plan, mixture: Array, quietest_speech: Array) -> Array:
        """The mixture after the steps that are not linear, and so cannot be applied to its parts."""
        rng = self.rng
        if plan.clipping:
            mixture = clipped(rng, mixture)
        if plan.codec:
            codec = draw_codec(rng, _NARROW_RATE if plan.telephone else RATE)
            if codec:
                mixture = coded(rng, mixture, codec)
        if plan.limit or plan.codec:
            rounding = white(rng, SCENE_SAMPLES)  # as to 16 bits
            mixture = mixture + at_ratio(rounding, quietest_speech, snr=rng.uniform(55, 85))
        return mixture

    def _power_gains(self, plan: Plan, mixture: Array) -> Array:
        """The recording's gain in each frame, as (FRAMES, 1), or as (1, 1) if it is steady."""
        gains = np.ones(1, np.float32)
        if plan.gain_control:
            gains = gain_control(self.rng, mixture[LEAD_SAMPLES:], SHIFT_SAMPLES)[1 : FRAMES + 1]
        # Any level will do, but it must be far above that of digital silence.
        return (gains * log_uniform(self.rng, 300, 3000))[:, None] ** 2

    def _powers(self, samples: Array) -> Array:
        if not samples.any():
            return np.zeros((FRAMES, len(self.bands.centres)), np.float32)
        return self.bands.powers_of(np.ascontiguousarray(samples[LEAD_SAMPLES:], np.float32), RATE)

    def _analysed(self, plan: Plan, signals: _Signals, room_colour: Array, levels: Array, speaking: Array) -> Scene:
        """From samples to band powers. `levels` has the amplitude of the turn for each sample."""
        gains = self._power_gains(plan, signals.mixture)
        top_hertz = _NARROW_RATE / 2 if plan.narrow else np.inf
        present = np.array(self.bands.centres) <= top_hertz
        mixture, dry, early, late, noise = (self._powers(part) * gains * present for part in signals)
        turn_powers = _per_frame(levels) ** 2 * gains[:, 0]
        speech_power = _speech_power(early, mixture, speaking, turn_powers)
        # A recogniser of narrow audio expects the band limit, so there is nothing to fill in.
        speech = early if plan.narrow and plan.limit else dry * room_colour
        room_tone = np.minimum(late + noise, _ROOM_TONE * speech_power * turn_powers[:, None])
        return Scene(Powers(mixture, speech + room_tone, early, late, noise), speaking, turn_powers * speech_power)
