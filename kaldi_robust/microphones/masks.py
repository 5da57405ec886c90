"""The estimator's masks, on the frames and bins of a `Transform`."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import from_blocks, to_blocks
from kaldi_robust.dsp.filterbank import FilterBank
from kaldi_robust.dsp.spectrum import Framer, take_frames
from kaldi_robust.estimator.bands import Bands, analysis_for, band_analysis
from kaldi_robust.estimator.running import Estimator
from kaldi_robust.microphones.transform import Transform

_SMOOTHING = np.array([0.15, 0.35, 0.35, 0.15], np.float32)  # over the estimator's frames around a frame's centre


@lru_cache(maxsize=4)
def _spreading(bands: Bands, transform: Transform) -> FilterBank:
    return FilterBank(bands.triangles(transform.hertz).T)


class Masker:
    """Listens to one utterance. Frame 0 of the transform starts `lead` samples before it."""

    def __init__(self, transform: Transform, estimator: Estimator) -> None:
        self._transform, self._estimator, self._ear = transform, estimator, Framer(analysis_for(transform.rate))
        self._bands = estimator.description.bands
        self._held, self._first_held = np.empty((0, len(self._bands.centres)), np.float32), 0
        self._done, self._ended = 0, False

    def hear(self, samples: Array, last: bool) -> None:
        self._ear.add(np.ascontiguousarray(samples), last)
        powers = band_analysis(self._bands, self._transform.rate, False)(
            *take_frames([self._ear], [self._ear.complete - self._ear.done])
        )
        self._held, self._ended = np.concatenate([self._held, self._estimator(powers, last).masks]), last

    def take(self, stop: int) -> Array:
        """The masks of the next frames before `stop`, as (groups, frames, LANES), as far as they are known."""
        transform, framing, count = self._transform, self._ear.options, len(self._held)
        centres = np.arange(self._done, stop) * transform.shift + transform.size // 2 - transform.lead
        before = (centres - framing.frame_samples // 2) // framing.shift_samples - self._first_held
        before = before if self._ended else before[np.maximum(before + 2, 0) < count]
        self._done += len(before)
        if not count or not len(before):  # as in audio that is shorter than one of the estimator's frames
            return transform.as_rows(np.ones((len(before), len(transform.hertz))))
        masks = _SMOOTHING @ self._held[(before[:, None] + np.arange(-1, 3)).clip(0, count - 1)]
        spent = min(max(int(before[-1]) - 1, 0), count - 1)
        self._held, self._first_held = self._held[spent:], self._first_held + spent
        bins = np.empty((len(masks), len(transform.hertz)), np.float32)
        return transform.as_rows(from_blocks(_spreading(self._bands, transform)(to_blocks(masks)), bins))
