"""The estimator's masks, on the frames and bins of a `Transform`."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import to_blocks, to_matrix
from kaldi_robust.dsp.filterbank import FilterBank
from kaldi_robust.dsp.spectrum import Framer
from kaldi_robust.estimator.bands import Bands, analysis_for
from kaldi_robust.estimator.driver import Driver
from kaldi_robust.estimator.estimates import Estimate, EstimateQueue
from kaldi_robust.estimator.running import Estimator
from kaldi_robust.microphones.transform import Transform

# A frame takes the masks of four of the estimator's frames, which are counted from the last one before its centre.
_AROUND = np.arange(-1, 3)
_SMOOTHING = np.array([0.15, 0.35, 0.35, 0.15], np.float32)


@lru_cache(maxsize=4)
def _spreading(bands: Bands, transform: Transform) -> FilterBank:
    return FilterBank(bands.triangles(transform.hertz).T)


class Masks:
    """The masks of one utterance. Frame 0 of the transform starts `lead` samples before it."""

    def __init__(self, transform: Transform, estimator: Estimator) -> None:
        self._transform = transform
        self._description = estimator.description
        self._driver = Driver(estimator, Framer(analysis_for(transform.rate)))
        self._estimates = EstimateQueue(estimator.description)
        self._done = 0

    def add(self, samples: Array, last: bool) -> None:
        self._estimates.add(self._driver(samples, last), last)

    def take(self, stop: int) -> Array:
        """The masks of the next frames before `stop`, as (groups, frames, LANES), as far as they are known."""
        transform, queue = self._transform, self._estimates
        framing = self._driver.framer.options
        known = len(queue.rows)
        centres = transform.centres(self._done, stop)
        before = (centres - framing.frame_samples // 2) // framing.shift_samples - queue.first
        rows = (before[:, None] + _AROUND).clip(0)
        if not queue.ended:
            rows = rows[rows[:, -1] < known]
        self._done += len(rows)
        if not known or not len(rows):  # as in audio that is shorter than one of the estimator's frames
            return transform.as_rows(np.ones((len(rows), len(transform.hertz))))
        rows = rows.clip(max=known - 1)
        by_band = _SMOOTHING @ Estimate.of(queue.rows, self._description).masks[rows]
        queue.drop(int(rows[-1, 0]))
        by_bin = _spreading(self._description.bands, transform)(to_blocks(by_band))
        return transform.as_rows(to_matrix(by_bin, len(rows)))
