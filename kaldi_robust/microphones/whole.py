"""The linear filters on a recording that can be read anywhere. It is cut into blocks, so memory stays flat."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.audio import Audio
from kaldi_robust.estimator.running import Estimator
from kaldi_robust.estimator.weights import Weights
from kaldi_robust.microphones import beam, prediction
from kaldi_robust.microphones.algebra import covariances, mean_power, unset_array
from kaldi_robust.microphones.masks import Masks
from kaldi_robust.microphones.prediction import HISTORY, TAPS, Predictor
from kaldi_robust.microphones.survey import Reporter, band_energies, clipped_shares, survey
from kaldi_robust.microphones.transform import Transform

_BLOCK_SECONDS = 12
_MARGIN_SECONDS = 1.5  # on each side of a block, from which its filters also learn
_FADE_SECONDS = 0.1
_BEAM_TAPS = (TAPS // 2, TAPS)  # of each round; the first only prepares the masks of the second
_STEP = 16  # frames, for which the beam stands still
_SPEECH_STEPS, _NOISE_STEPS = 4.5, 16.0  # the time constants of the covariances, on both sides
_OUTSIDE = 0.1  # the weight of speech around a segment, which may be another talker's
_LEAST_MASK = 0.02
_REUSED_BYTES = 24 << 20


def _in_steps(values: Array) -> Array:
    """From (groups, frames, ...) to (groups * steps, _STEP, ...), so that one call of a kernel serves all steps."""
    padding = np.zeros((len(values), -values.shape[1] % _STEP, *values.shape[2:]), np.float32)
    return np.concatenate((values, padding), axis=1).reshape(-1, _STEP, *values.shape[2:])


class _Block:
    """The channels that hear one sound, with the best first."""

    def __init__(self, transform: Transform, samples: Array, spectra: Array) -> None:
        self._transform = transform
        self._samples = samples
        self._spectra = spectra  # after `HISTORY` frames of zeros
        self._frames = spectra.shape[1] - HISTORY
        self._power = mean_power(spectra, HISTORY)
        self._sounding = int(self._power.any(axis=(0, 2)).sum())

    def _as_samples(self, spectra: Array) -> Array:
        """From filtered spectra of the first channels to samples. What lies above the spectra stays as it was."""
        channels = spectra.shape[2]
        lead = self._transform.lead
        change = self._transform.samples(spectra - self._spectra[:, HISTORY:, :channels])
        return np.asarray(self._samples[:channels] + change[:, lead : lead + self._samples.shape[1]])

    def _without_echo(self, speech: Array, taps: int = TAPS) -> Array:
        predictor = Predictor(len(self._spectra), self._spectra.shape[2], taps)
        weights = prediction.frame_weights(speech, speech.mean(axis=1, keepdims=True))
        predictor.learn(self._spectra, weights, HISTORY, self._sounding)
        predictor.update()
        return predictor.without_echo(self._spectra, HISTORY, HISTORY + self._frames)

    def dereverberated(self) -> Array:
        """The first round only prepares the power for the second."""
        speech = mean_power(self._without_echo(self._power))
        return self._as_samples(self._without_echo(speech))

    def _steered(self, spectra: Array, masks: Array, shares: Array) -> Array:
        """The beam follows the talker: each step has covariances of its own, in which near steps count most."""
        groups = len(spectra)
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
        result = beam.beamformed(spectra, beam.beam_filters(sums, 0, self._sounding))
        return np.ascontiguousarray(result.reshape(groups, -1, *result.shape[2:])[:, : self._frames])

    def beamformed(self, weights: Weights, inside: range) -> Array:
        """Each round takes its masks, and the power of the speech, from the result of the one before."""
        if len(self._samples) == 1:
            return self.dereverberated()
        centres = self._transform.centres(0, self._frames)
        is_inside = (centres >= inside.start) & (centres < inside.stop)
        shares = np.where(is_inside, 1, _OUTSIDE).astype(np.float32)
        result = self._samples[:1]
        power = self._power
        for taps in _BEAM_TAPS:
            estimated = Masks(self._transform, Estimator(weights, online=False))
            estimated.add(result[0], last=True)
            masks = estimated.take(self._frames)
            spectra = self._steered(self._without_echo(power * (masks + _LEAST_MASK), taps), masks, shares)
            result = self._as_samples(spectra)
            power = mean_power(spectra)
        return result


class WholeFilter:
    """With `weights` it beamforms, and gives one channel. A `reference` of -1 is chosen by its quality."""

    def __init__(self, transform: Transform, weights: Weights | None, reference: int) -> None:
        self._transform = transform
        self._weights = weights
        self._reference = reference
        self._fixed = reference >= 0
        self._report = Reporter(beamform=weights is not None)
        # Once glibc has freed so large an array, it reuses smaller ones, and does not ask the system for new pages.
        np.empty(_REUSED_BYTES, np.uint8)

    def _filtered(self, samples: Array, inside: range) -> Array:
        """From (channels, samples) to the same. `inside` is the part of them that belongs to the utterance."""
        transform = self._transform
        spectra = transform.spectra(np.pad(samples, ((0, 0), (transform.lead, transform.size))), HISTORY)
        inner = spectra[:, HISTORY + transform.lead // transform.shift : -transform.size // transform.shift]
        found = survey(band_energies(inner), clipped_shares(samples), self._reference, self._fixed)
        self._report(found)
        if not self._fixed:
            self._reference = found.parties[0][0]
        sets = found.sets(with_left_out=not self._weights)
        parts = [spectra.take(channels, axis=2) for channels in sets]
        del spectra, inner  # these, and each part when it is done, to bound the memory
        result = np.zeros((1 if self._weights else len(samples), samples.shape[1]), np.float32)
        for channels in sets:
            block = _Block(transform, samples[channels], parts.pop(0))
            if self._weights:
                result += block.beamformed(self._weights, inside)
            else:
                result[channels] = block.dereverberated()
        return result

    def pieces(self, audio: Audio) -> Iterator[Array]:
        """The filtered (samples, channels). Each block fades into the next, and a segment learns from its context."""
        rate = self._transform.rate
        recording, wanted = audio.in_context()
        blocks = int(np.ceil(len(wanted) / rate / _BLOCK_SECONDS))
        edges = np.linspace(wanted.start, wanted.stop, blocks + 1).round().astype(int).tolist()
        tail = np.empty((1, 0), np.float32)  # what the block before made of this one's first samples
        for start, stop in pairwise(edges):
            length = stop - start
            margin = int(max(_MARGIN_SECONDS * rate, (_BLOCK_SECONDS * rate - length) / 2))
            first = max(start - margin, 0)
            samples = np.ascontiguousarray(recording[first : stop + margin].T, np.float32)
            result = self._filtered(samples, range(wanted.start - first, wanted.stop - first))[:, start - first :]
            head = result[:, : tail.shape[1]]
            head += (tail - head) * np.linspace(1, 0, tail.shape[1], dtype=np.float32)
            tail = result[:, length : length + int(_FADE_SECONDS * rate)].copy()
            yield result[:, :length].T
