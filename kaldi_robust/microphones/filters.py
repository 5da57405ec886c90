"""Dereverberation and the beam, on one block of the channels that hear one scene."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.estimator.running import Estimator
from kaldi_robust.estimator.weights import Weights
from kaldi_robust.microphones import beam, prediction
from kaldi_robust.microphones.algebra import covariances, mean_power, unset_array
from kaldi_robust.microphones.faults import Judge, clipped_shares, group_energies
from kaldi_robust.microphones.masks import Masks
from kaldi_robust.microphones.prediction import HISTORY, TAPS, Predictor
from kaldi_robust.microphones.transform import transform_for
from kaldi_robust.native.lanes import LANES

_BEAM_TAPS = (TAPS // 2, TAPS)  # of each round; the first only prepares the masks of the second
_STEP = 16  # frames, for which the beam stands still
_SPEECH_STEPS, _NOISE_STEPS = 4.5, 16.0  # the time constants of the covariances, on both sides
_OUTSIDE = 0.1  # the weight of speech around a turn, which may be another talker's
_LEAST_MASK = 0.02
_PART_BYTES = 1 << 22  # of the covariances, so that those of a large array are never held for all bins at once
_REUSED_BYTES = 24 << 20


def _in_steps(values: Array) -> Array:
    """From (groups, frames, ...) to (groups * steps, _STEP, ...), so that one call of a kernel serves all steps."""
    padding = np.zeros((len(values), -values.shape[1] % _STEP, *values.shape[2:]), np.float32)
    return np.concatenate((values, padding), axis=1).reshape(-1, _STEP, *values.shape[2:])


def _without_echo(spectra: Array, speech: Array, sounding: int, taps: int = TAPS) -> Array:
    """From spectra with their history, and the power of the speech in them."""
    predictor = Predictor(len(spectra), spectra.shape[2], taps)
    predictor.learn(spectra, prediction.frame_weights(speech, speech.mean(axis=1, keepdims=True)), HISTORY, sounding)
    predictor.update()
    return predictor.without_echo(spectra, HISTORY, spectra.shape[1])


def _steered(spectra: Array, masks: Array, shares: Array, sounding: int) -> Array:
    """The beam follows the talker: each step has covariances of its own, in which near steps count most."""
    groups, frames = spectra.shape[:2]
    power = mean_power(spectra)
    noise, speech = beam.frame_weights(masks, power, power.mean(axis=1, keepdims=True))
    spectra = _in_steps(spectra)
    own = covariances(spectra, _in_steps(noise), _in_steps(speech * shares[:, None]))
    steps = np.arange(len(spectra) // groups)
    sums = unset_array(*own.shape[:3])
    for half, reach in enumerate((_NOISE_STEPS, _SPEECH_STEPS)):
        nearness = np.exp(-np.abs(steps - steps[:, None]) / reach, dtype=np.float32)
        source, target = (each.reshape(groups, len(steps), 2, -1)[:, :, half] for each in (own, sums))
        np.matmul(nearness, source, out=target)
    result = beam.beamformed(spectra, beam.beam_filters(sums, 0, sounding))
    return result.reshape(groups, -1, *result.shape[2:])[:, :frames]


class Scene:
    """Some seconds of (channels, samples). Its methods take the channels to use, with the best first."""

    def __init__(self, samples: Array, rate: float) -> None:
        # Once glibc has freed so large an array, it reuses smaller ones, and does not ask the system for new pages.
        np.empty(_REUSED_BYTES, np.uint8)
        self._samples = samples
        self._transform = transform_for(rate)
        self._spectra = self._transform.whole_spectra(samples, HISTORY)
        self._frames = self._spectra.shape[1] - HISTORY

    def judge(self) -> Judge:
        transform = self._transform
        inner = self._spectra[:, HISTORY + transform.lead // transform.shift : -transform.size // transform.shift]
        return Judge(group_energies(inner), clipped_shares(self._samples))

    def _parts(self, channels: list[int]) -> Iterator[tuple[slice, Array]]:
        """Some groups of bins at a time, and their spectra. No bin's filter depends on another's."""
        group_bytes = 16 * LANES * len(channels) ** 2 * (self._frames // _STEP + 1)
        size = _PART_BYTES // group_bytes + 1
        for first in range(0, len(self._spectra), size):
            groups = slice(first, first + size)
            yield groups, self._spectra[groups].take(channels, axis=2)

    def _power(self, channels: list[int]) -> tuple[Array, int]:
        """The mean power of those channels, and the number of frames that are not silent."""
        power = np.concatenate([mean_power(spectra, HISTORY) for _, spectra in self._parts(channels)])
        return power, int(power.any(axis=(0, 2)).sum())

    def _changed(self, channel: int, change: Array) -> Array:
        """A channel's samples after that change to its spectra. What lies above the spectra stays as it was."""
        return np.asarray(self._samples[channel] + self._transform.whole_samples(change, self._samples.shape[1])[0])

    def dereverberated(self, channels: list[int]) -> Iterator[Array]:
        """The samples of each. The first round only prepares the power for the second."""
        power, sounding = self._power(channels)
        change = unset_array(len(self._spectra), self._frames, len(channels))
        for groups, spectra in self._parts(channels):
            speech = mean_power(_without_echo(spectra, power[groups], sounding))
            np.subtract(_without_echo(spectra, speech, sounding), spectra[:, HISTORY:], out=change[groups])
        return (self._changed(channel, change[:, :, index : index + 1]) for index, channel in enumerate(channels))

    def beamformed(self, channels: list[int], weights: Weights, turn: range) -> Array:
        """The beam favours whoever speaks in the samples of `turn`.

        Each round takes its masks, and the power of the speech, from the result of the one before.
        """
        reference = channels[0]
        if len(channels) == 1:
            return next(self.dereverberated(channels))
        result = self._samples[reference]
        power, sounding = self._power(channels)
        centres = self._transform.centres(0, self._frames)
        shares = np.where((centres >= turn.start) & (centres < turn.stop), 1, _OUTSIDE).astype(np.float32)
        steered = unset_array(len(self._spectra), self._frames, 1)
        for taps in _BEAM_TAPS:
            estimated = Masks(self._transform, Estimator(weights, online=False))
            estimated.add(result, last=True)
            masks = estimated.take(self._frames)
            for groups, spectra in self._parts(channels):
                drier = _without_echo(spectra, power[groups] * (masks[groups] + _LEAST_MASK), sounding, taps)
                steered[groups] = _steered(drier, masks[groups], shares, sounding)
            result = self._changed(reference, steered - self._spectra[:, HISTORY:, reference : reference + 1])
            power = mean_power(steered)
        return result
