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
from kaldi_robust.microphones.guard import keep_silence
from kaldi_robust.microphones.live_guard import LiveGuard
from kaldi_robust.microphones.masks import Masks
from kaldi_robust.microphones.prediction import HISTORY, LivePredictor
from kaldi_robust.microphones.recent import STEP, Recent
from kaldi_robust.microphones.transform import transform_for
from kaldi_robust.native.lanes import LANES

# Time constants, in frames.
_ECHO_FRAMES = 800
_SPEECH_FRAMES = 70
_NOISE_FRAMES = 400
_MEAN_FRAMES = 300

_LEAST_MASK = 0.1
_SURE_FRAMES = 2.7  # of speech in a bin, after which the beam has half of its say; on far fewer it would harm


class _RunningMean:
    """The mean power of each bin over the last `_MEAN_FRAMES`."""

    def __init__(self, groups: int) -> None:
        self._mean = np.zeros((groups, 1, LANES), np.float32)

    def updated(self, power: Array, frames_so_far: int) -> Array:
        share = np.float32(min(power.shape[1] / min(frames_so_far, _MEAN_FRAMES), 1))
        self._mean += share * (power.mean(axis=1, keepdims=True) - self._mean)
        return self._mean


class _Beam:
    """A beam that starts as the direct channels, and follows the talker as far as speech has shown where that is."""

    def __init__(self, groups: int, channels: int, direct: list[int]) -> None:
        self._sums = new_array(groups, 2 * channels, channels)  # the covariances of the noise, above those of speech
        self._evidence = np.zeros((groups, LANES), np.float32)  # the frames of speech in each bin
        self._mean_power = _RunningMean(groups)
        self.filters = self._plain(direct)

    def _plain(self, direct: list[int]) -> Array:
        groups, _, channels = self._sums.shape[:3]
        filters = new_array(groups, 1, channels)
        filters[:, 0, direct, 0] = 1
        return filters

    def learn(self, spectra: Array, masks: Array, used: Array, sounding: int, frames_so_far: int) -> None:
        """Take frames without echo, of which `sounding` are not silent. `used` marks the channels that count."""
        channels = len(used)
        power = mean_power(spectra.compress(used, 2))
        weights = beam.frame_weights(masks, power, self._mean_power.updated(power, frames_so_far))
        self._sums[:, :channels] *= 1 - sounding / _NOISE_FRAMES
        self._sums[:, channels:] *= 1 - sounding / _SPEECH_FRAMES
        self._sums += covariances(spectra, *weights)
        self._evidence = self._evidence * (1 - sounding / _NOISE_FRAMES) + np.square(masks).sum(axis=1)

    def steer(self, direct: list[int], used: Array, frames_so_far: int) -> None:
        """Set the filters. Several parties are only added up."""
        self.filters = self._plain(direct)
        if len(direct) == 1:
            steered = beam.beam_filters(self._sums, direct[0], frames_so_far, used)
            say = self._evidence**2 / (self._evidence**2 + _SURE_FRAMES**2)
            self.filters += say[:, None, None, None] * (steered - self.filters)


class _Learner:
    """All that carries over from one utterance to the next."""

    def __init__(self, groups: int, channels: int, beamform: bool, recent: Recent) -> None:
        self._recent = recent
        self._predictor = LivePredictor(groups, channels)
        self._beam = _Beam(groups, channels, self._recent.direct) if beamform else None
        self._mean_speech = _RunningMean(groups)
        self._frames = 0  # that were not silent

    def filtered(self, spectra: Array, first: int, stop: int) -> Array:
        drier = self._predictor.without_echo(spectra, first, stop)
        return beam.beamformed(drier, self._beam.filters) if self._beam else drier

    def learn(self, spectra: Array, first: int, stop: int, masks: Array | None) -> None:
        sounding = int(spectra[:, first:stop].any(axis=(0, 2, 3, 4)).sum())
        if not sounding:
            return
        self._frames += sounding
        found = self._recent.found
        used = np.isin(np.arange(spectra.shape[2]), [channel for members in found.sets for channel in members])
        filtered = self.filtered(spectra, first, stop)
        if masks is None:
            speech = mean_power(filtered.compress(used, 2))
        else:
            speech = mean_power(filtered) * (masks + _LEAST_MASK)
        weights = prediction.frame_weights(speech, self._mean_speech.updated(speech, self._frames))
        self._predictor.learn(spectra, weights, first, sounding, 1 - sounding / _ECHO_FRAMES)
        self._predictor.update(found.sets if self._beam else found.all_sets())
        if self._beam and masks is not None:
            self._beam.learn(self._predictor.without_echo(spectra, first, stop), masks, used, sounding, self._frames)
            self._beam.steer(self._recent.direct, used, self._frames)


class LiveFilter:
    """With `weights` it beamforms, and if it `joins` it gives one channel.

    A `reference` of -1 is chosen by its quality, and `told` is the value of --layout.
    """

    def __init__(
        self, rate: float, channels: int, weights: Weights | None, reference: int, told: str, joins: bool
    ) -> None:
        self._transform = transform_for(rate)
        self.lag = self._transform.size
        """The output trails the input by fewer samples than this."""
        self._channels = channels
        self._estimator = Estimator(weights, online=True) if weights and channels > 1 else None
        self._joins = joins
        self._outputs = 1 if joins else channels
        self._recent = Recent(channels, self._estimator is not None, reference, told)
        self._learner = _Learner(self._transform.groups, channels, self._estimator is not None, self._recent)
        self.restart()

    def restart(self) -> None:
        """Drop what is left of an utterance."""
        transform = self._transform
        self._held = np.zeros((self._channels, transform.lead), np.float32)
        self._spectra = new_array(transform.groups, HISTORY, self._channels)  # and the frames not yet learnt from
        self._open = np.zeros((self._outputs, transform.lead), np.float32)  # sums that later frames will reach
        self._masks = Masks(transform, self._estimator) if self._estimator else None
        self._guard = LiveGuard(self._channels, self._joins)
        self._before = np.ones((self._channels, transform.shift), np.float32)  # the last samples that were filtered
        self._step_samples: list[Array] = []
        self._done = 0  # frames that have been filtered
        self._learnt = 0  # frames that have been learnt from
        self._owed = 0  # samples that have come in and not gone out

    def _advance(self, frames: int) -> Array:
        """Filter that many frames of one step, and return the samples that no later frame reaches.

        Only the change to the spectra is turned into samples, so what lies above them stays as it was.
        """
        transform = self._transform
        count = frames * transform.shift
        samples = self._held[:, :count]
        around = np.hstack([self._before, self._held[:, : count + transform.shift]])
        spectra = transform.spectra(self._held[:, : count + transform.lead])
        self._held = self._held[:, count:]
        self._before = samples[:, -transform.shift :]
        self._step_samples.append(samples)

        first = self._spectra.shape[1]
        self._spectra = np.concatenate([self._spectra, spectra], axis=1)
        filtered = self._learner.filtered(self._spectra, first, first + frames)[:, :, : self._outputs]
        direct = self._recent.direct if self._masks else [0]
        filtered = self._guard.mended(filtered, spectra, self._recent, direct[0])
        if self._joins:
            spectra = spectra[:, :, direct].sum(axis=2, keepdims=True)
            samples = samples[direct].sum(axis=0, keepdims=True)
        change = transform.samples(filtered - spectra)
        change[:, : transform.lead] += self._open
        self._open = change[:, count:]
        result = samples + change[:, :count]
        for output, signals in zip(result, [around] if self._joins else around[:, None], strict=True):
            keep_silence(output, signals, transform.rate, transform.shift, early=transform.shift)
        result = result[:, max(transform.lead - self._done * transform.shift, 0) :]

        self._done += frames
        if self._masks:
            self._masks.add(result[0], last=False)
        if self._done % STEP == 0:
            self._learn()
        return np.asarray(result)

    def _learn(self) -> None:
        """At the end of a step. A beam can learn only from the frames whose masks have come."""
        self._recent.add(self._spectra[:, -STEP:], np.concatenate(self._step_samples, axis=1))
        self._step_samples = []
        masks = self._masks.take(self._done) if self._masks else None
        count = self._done - self._learnt if masks is None else masks.shape[1]
        self._learner.learn(self._spectra, HISTORY, HISTORY + count, masks)
        self._spectra = np.ascontiguousarray(self._spectra[:, count:])
        self._learnt += count

    def _next_frames(self) -> int:
        """How many frames of the present step have all their samples."""
        complete = (self._held.shape[1] - self._transform.lead) // self._transform.shift
        return min(complete, STEP - self._done % STEP)

    def __call__(self, samples: Array, last: bool) -> Array:
        """Take (samples, channels), and return those that are ready. `last` ends an utterance."""
        ending = np.zeros((self._channels, self._transform.size - 1 if last else 0), np.float32)
        self._held = np.concatenate([self._held, samples.T, ending], axis=1, dtype=np.float32)
        self._owed += len(samples)
        parts = [np.empty((self._outputs, 0), np.float32)]
        while frames := self._next_frames():
            parts.append(self._advance(frames))
        result = np.concatenate(parts, axis=1)[:, : self._owed].T
        self._owed -= len(result)
        if last:
            if self._masks:
                self._masks.add(np.empty(0, np.float32), last=True)
            self.restart()
        return result
