"""The public classes for pitch, which are called as the other extractors are."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.lazy import Signal
from kaldi_robust.dsp.signal import as_signal, at_sample_frequency
from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.features.matrix import as_feats
from kaldi_robust.features.pitch.options import PitchOptions, ProcessingOptions
from kaldi_robust.features.pitch.processing import process
from kaldi_robust.features.pitch.tracker import track

_LENGTH_TOLERANCE = 2  # frames, as in Kaldi's scripts


@dataclass(frozen=True, kw_only=True)
class Pitch(PitchOptions):
    """Kaldi's pitch tracker, with the options of `compute-kaldi-pitch-feats`. It is called as `Mfcc` is.

    Each frame has its normalised correlation, from -1 to 1, and a pitch in Hz, even where there is no voice. From
    Ghahremani et al., "A Pitch Extraction Algorithm Tuned for Automatic Speech Recognition".

    >>> kr.Pitch(max_f0=500)(samples).shape
    (198, 2)
    """

    @property
    def dim(self) -> int:
        return 2

    def __call__(
        self, samples: ArrayLike, *, sample_rate: float | None = None, full_scale: float | None = None, key: str = ""
    ) -> Array:
        """The (frames, dim) float32 features of one channel of audio. The arguments are those of `Mfcc`."""
        signal = at_sample_frequency(as_signal(samples, full_scale), sample_rate, self)
        return self.from_signal(signal, key)

    def from_signal(self, signal: Signal, key: str) -> Array:
        """The (frames, dim) features of a signal that is already checked, and at the right scale and rate."""
        parts = []
        done = 0
        for raw, _ in track(signal, self):
            parts.append(raw[done:].copy())  # a frame stays as it was first given, though the tracker may revise it
            done += len(parts[-1])
        return np.concatenate(parts)


def pasted(feats: Array, pitch: Array) -> Array:
    """Features and pitch features side by side, for as many frames as both have."""
    if abs(len(feats) - len(pitch)) > _LENGTH_TOLERANCE:
        raise OptionError(f"there are {len(feats)} frames, but {len(pitch)} of pitch; check those in --pitch-config")
    return np.hstack([feats[: len(pitch)], pitch[: len(feats)]])


def processed(raw: ArrayLike, options: ProcessingOptions, key: str) -> Array:
    """Check a (frames, 2) matrix of correlations and pitches, and make the features for a recogniser of it."""
    matrix = as_feats(raw, 2, "the correlation and the pitch of compute-kaldi-pitch-feats")
    if len(matrix) and matrix[:, 1].min() <= 0:
        raise InputError("its second column is not a pitch above 0 Hz; give the output of compute-kaldi-pitch-feats")
    return process([(matrix, True)], options, key)


@dataclass(frozen=True, kw_only=True)
class ProcessedPitch(Pitch, ProcessingOptions):
    """The three features that Kaldi's recipes append, with the options of `compute-and-process-kaldi-pitch-feats`.

    They are the warped correlation, the log pitch less its mean nearby, and its slope. `key` seeds the slope's noise.

    >>> np.hstack([kr.Mfcc()(samples), kr.ProcessedPitch()(samples)]).shape
    (198, 16)
    """

    @property
    def dim(self) -> int:
        return len(self.columns)

    def from_signal(self, signal: Signal, key: str) -> Array:
        return process(track(signal, self), self, key)

    def after(self, feats: Array, signal: Signal, key: str) -> Array:
        """Append the pitch features of a checked signal to `feats`, which are other features of it."""
        return pasted(feats, self.from_signal(signal, key))

    def from_pitch(self, pitch: ArrayLike, key: str = "") -> Array:
        """The features of a matrix that a `Pitch` gave, as `process-kaldi-pitch-feats` makes them."""
        return processed(pitch, self, key)
