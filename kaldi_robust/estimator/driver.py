"""The one way from samples to estimates: frames, their band powers, and the network.

Features, audio, speech detection and the beamformer all come through `advance`, live or not, one source or many.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.spectrum import Framer, join_frames
from kaldi_robust.estimator.bands import band_analysis
from kaldi_robust.estimator.running import Estimator, estimate_rows


class Driver:
    """Takes one utterance through an estimator, which may go on to the source's next utterance.

    The `framer` has the frames of `analysis_for`, or is a `PaddedFramer` with those of `reversible_analysis`.
    A caller that applies the estimates to the same frames says `shares_frames`, and then takes them from the framer
    itself, once their estimates have come. With `keeps_powers`, the driver holds each frame's powers until then too.
    """

    def __init__(
        self, estimator: Estimator, framer: Framer, *, shares_frames: bool = False, keeps_powers: bool = False
    ) -> None:
        self.estimator = estimator
        self.framer = framer
        self.keeps_powers = keeps_powers
        self.powers = np.empty((0, len(estimator.description.centres)), np.float32)
        """With `keeps_powers`, the (frames, bands) powers that belong to the latest rows of estimates."""
        self._waiting_powers = self.powers
        self._shares_frames = shares_frames
        self._analyzed = 0

    def __call__(self, samples: Array, last: bool) -> Array:
        """`advance` for this one alone."""
        return advance([self], [samples], last)[0]

    def add(self, samples: Array, last: bool) -> tuple[int, int]:
        """The first step of `advance`: hold more samples, and return the first and the number of the new frames."""
        framer, first = self.framer, self._analyzed
        if not self._shares_frames:
            framer.done = first
        framer.add(samples, last)
        self._analyzed = framer.complete
        return first, framer.complete - first

    def delay_powers(self, powers: Array, estimated: int) -> None:
        """The last step of `advance`: take the new frames' powers, and release those of that many frames."""
        waiting = np.concatenate((self._waiting_powers, powers))
        self.powers = waiting[:estimated]
        self._waiting_powers = waiting[estimated:]


def advance(drivers: Sequence[Driver], chunks: Sequence[Array], last: bool) -> tuple[Array, list[int]]:
    """Give each driver its chunk. They have the same weights and frames, and `last` ends their utterances.

    It returns the rows of estimates that are now complete, of one driver after another, and how many each has.
    """
    firsts, counts = zip(*[each.add(chunk, last) for each, chunk in zip(drivers, chunks, strict=True)], strict=True)
    framers = [each.framer for each in drivers]
    estimators = [each.estimator for each in drivers]
    reversible = framers[0].SAMPLES_BEFORE > 0
    band_powers = band_analysis(estimators[0].description.bands, framers[0].options.sample_frequency, reversible)
    powers = band_powers(*join_frames(framers, firsts, counts))
    rows, estimated = estimate_rows(estimators, powers, counts, last)
    start = 0
    for driver, count, released in zip(drivers, counts, estimated, strict=True):
        if driver.keeps_powers:
            driver.delay_powers(powers[start : start + count], released)
        start += count
    return rows, estimated
