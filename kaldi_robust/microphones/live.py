"""The linear filters on audio that arrives in chunks. Each frame gets the filters that earlier frames have given.

They are learnt anew every few frames, at fixed places, so no result depends on how the audio was cut.
"""

from __future__ import annotations

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.estimator.running import Estimator
from kaldi_robust.estimator.weights import Weights
from kaldi_robust.microphones import beam, prediction
from kaldi_robust.microphones.algebra import covariances, mean_power, new_array
from kaldi_robust.microphones.masks import Masker
from kaldi_robust.microphones.prediction import HISTORY, LivePredictor
from kaldi_robust.microphones.survey import Reporter, Survey, band_energies, clipped_shares, survey
from kaldi_robust.microphones.transform import Transform
from kaldi_robust.native.lanes import LANES

_STEP = 8
# Time constants, in frames.
_ECHO_FRAMES, _SPEECH_FRAMES, _NOISE_FRAMES, _MEAN_FRAMES = 800, 70, 400, 300
_SURVEY_FRAMES, _SURVEY_STEPS = 256, 2
_LEAST_MASK = 0.1
_SURE_FRAMES = 2.7  # of speech in a bin, after which the beam has half of its say; on far fewer it would harm


class _Learner:
    """All that carries over from one utterance to the next."""

    def __init__(self, groups: int, channels: int, beamform: bool, reference: int) -> None:
        self._predictor, self._fixed, self._report = LivePredictor(groups, channels), reference >= 0, Reporter(beamform)
        self._reference, self._frames = max(reference, 0), 0
        self._found = Survey([sorted(range(channels), key=lambda channel: channel != self._reference)], {})
        self._energies: list[Array] = []
        self._clipped: list[Array] = []
        self._steps, self._means = 0, np.zeros((2, groups, 1, LANES), np.float32)
        self._sums = new_array(groups, 2 * channels, channels) if beamform else None
        self._beam, self._evidence = self._plain_beam(groups, channels), np.zeros((groups, LANES), np.float32)

    def _plain_beam(self, groups: int, channels: int) -> Array:
        filters = new_array(groups, 1, channels)
        filters[:, 0, self.direct, 0] = 1
        return filters

    @property
    def direct(self) -> list[int]:
        """The channels whose sum a beam stands for."""
        return [party[0] for party in self._found.parties]

    def filtered(self, spectra: Array, first: int, stop: int) -> Array:
        drier = self._predictor.without_echo(spectra, first, stop)
        return drier if self._sums is None else beam.beamformed(drier, self._beam)

    def watch(self, spectra: Array, samples: Array) -> None:
        """Take the newest step, and now and then judge the channels by the last few seconds."""
        kept = 1 - _SURVEY_FRAMES // _STEP
        self._energies = [*self._energies[kept:], band_energies(spectra)]
        self._clipped = [*self._clipped[kept:], clipped_shares(samples)]
        self._steps += 1
        if self._steps % _SURVEY_STEPS == 0:
            energies, clipped = np.concatenate(self._energies, axis=2), np.mean(self._clipped, axis=0)
            self._found = survey(energies, clipped, self._reference, self._fixed)
            self._reference = self._reference if self._fixed else self.direct[0]
            self._report(self._found)

    def _mean(self, index: int, power: Array) -> Array:
        share = np.float32(min(power.shape[1] / min(self._frames, _MEAN_FRAMES), 1))
        self._means[index] += share * (power.mean(axis=1, keepdims=True) - self._means[index])
        return np.asarray(self._means[index])

    def learn(self, spectra: Array, first: int, stop: int, masks: Array | None) -> None:
        sounding = int(spectra[:, first:stop].any(axis=(0, 2, 3, 4)).sum())
        if not sounding:
            return
        self._frames += sounding
        used = np.isin(np.arange(spectra.shape[2]), [channel for party in self._found.parties for channel in party])
        filtered = self.filtered(spectra, first, stop)
        speech = (
            mean_power(filtered.compress(used, 2)) if masks is None else mean_power(filtered) * (masks + _LEAST_MASK)
        )
        weights = prediction.frame_weights(speech, self._mean(0, speech))
        self._predictor.learn(spectra, weights, first, sounding, 1 - sounding / _ECHO_FRAMES)
        self._predictor.update(self._found.sets(with_left_out=self._sums is None))
        if self._sums is None or masks is None:
            return
        drier, channels = self._predictor.without_echo(spectra, first, stop), len(used)
        power = mean_power(drier.compress(used, 2))
        self._sums[:, :channels] *= 1 - sounding / _NOISE_FRAMES
        self._sums[:, channels:] *= 1 - sounding / _SPEECH_FRAMES
        self._sums += covariances(drier, *beam.frame_weights(masks, power, self._mean(1, power)))
        self._evidence = self._evidence * (1 - sounding / _NOISE_FRAMES) + np.square(masks).sum(axis=1)
        self._beam = self._plain_beam(len(spectra), channels)
        if len(self.direct) == 1:
            steered = beam.beam_filters(self._sums, self.direct[0], self._frames, used)
            say = self._evidence**2 / (self._evidence**2 + _SURE_FRAMES**2)
            self._beam += say[:, None, None, None] * (steered - self._beam)


class LiveFilter:
    """The arguments are those of `WholeFilter`. The output trails the input by less than a frame of the transform."""

    def __init__(self, transform: Transform, channels: int, weights: Weights | None, reference: int) -> None:
        self._transform, self._channels = transform, channels
        self._estimator = Estimator(weights, online=True) if weights and channels > 1 else None
        self._outputs = 1 if self._estimator else channels
        self._learner = _Learner(transform.groups, channels, self._estimator is not None, reference)
        self.restart()

    def restart(self) -> None:
        """Drop what is left of an utterance."""
        transform = self._transform
        self._held = np.zeros((self._channels, transform.lead), np.float32)
        self._spectra = new_array(transform.groups, HISTORY, self._channels)  # and the frames not yet learnt from
        self._open = np.zeros((self._outputs, transform.lead), np.float32)
        self._masker = Masker(transform, self._estimator) if self._estimator else None
        self._step_samples: list[Array] = []
        self._done = self._learnt = self._owed = 0

    def _advance(self, frames: int) -> Array:
        """Filter that many frames of one step, and return the samples that no later frame reaches."""
        transform, count, first = self._transform, frames * self._transform.shift, self._spectra.shape[1]
        new = transform.spectra(self._held[:, : count + transform.lead])
        self._spectra = np.concatenate([self._spectra, new], axis=1)
        filtered, given = self._learner.filtered(self._spectra, first, first + frames), self._held[:, :count]
        self._step_samples.append(given)
        if self._masker:
            direct = self._learner.direct
            new, given = new[:, :, direct].sum(axis=2, keepdims=True), given[direct].sum(axis=0, keepdims=True)
        sums = transform.samples(filtered - new)
        sums[:, : transform.lead] += self._open
        result = (given + sums[:, :count])[:, max(transform.lead - self._done * transform.shift, 0) :]
        self._held, self._open, self._done = self._held[:, count:], sums[:, count:], self._done + frames
        if self._masker:
            self._masker.hear(result[0], last=False)
        if self._done % _STEP == 0:
            self._learner.watch(self._spectra[:, -_STEP:], np.concatenate(self._step_samples, axis=1))
            self._step_samples = []
            self._learn()
        return np.asarray(result)

    def _learn(self) -> None:
        masks = self._masker.take(self._done) if self._masker else None
        count = self._done - self._learnt if masks is None else masks.shape[1]
        self._learner.learn(self._spectra, HISTORY, HISTORY + count, masks)
        self._spectra, self._learnt = np.ascontiguousarray(self._spectra[:, count:]), self._learnt + count

    def __call__(self, samples: Array, last: bool) -> Array:
        """Take (samples, channels), and return those that are ready. `last` ends an utterance."""
        transform, parts = self._transform, [np.empty((self._outputs, 0), np.float32)]
        ending = np.zeros((self._channels, (transform.size - 1) * last), np.float32)
        self._held = np.concatenate([self._held, samples.T, ending], axis=1, dtype=np.float32)
        self._owed += len(samples)
        while frames := min((self._held.shape[1] - transform.lead) // transform.shift, _STEP - self._done % _STEP):
            parts.append(self._advance(frames))
        result = np.concatenate(parts, axis=1)[:, : self._owed].T
        self._owed -= len(result)
        if last:
            if self._masker:
                self._masker.hear(np.empty(0, np.float32), last=True)
            self.restart()
        return result
