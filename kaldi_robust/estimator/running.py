"""Running an estimator over the frames of one source of audio."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.elementary import exp, sigmoid
from kaldi_robust.estimator.description import BAND_OUTPUTS, FILL_OFFSET, FILL_SCALE, LEAST_FILL, MEASURES, MOST_FILL
from kaldi_robust.estimator.hearing import CHANNELS, Hearing
from kaldi_robust.estimator.weights import Weights
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import LANES, Floats, load, maximum, minimum, splat, store

PRIMER_FRAMES = 800
"""Unless it is live, the estimator first listens to this many frames, to learn the level and the colour."""

_FILL = BAND_OUTPUTS.index("fill")


class Estimate(NamedTuple):
    """Each has a row for each frame, and all but the last a column for each band."""

    gains: Array
    """On the amplitude that was heard, for features."""
    fills: Array
    """Power to add to features: what the channel took, or what lay too deep in noise to be let through."""
    audio_gains: Array
    """On the amplitude, for audio, which gets no fill."""
    masks: Array
    """The share of the power that is speech without late echo."""
    measures: Array
    """The description's `MEASURES`, or no columns if the estimator lacks them."""


class _Layout(NamedTuple):
    """A frame of the network's output has `positions` of `width` floats. Each starts with `kinds` runs of its bands."""

    bands: int
    kinds: int
    positions: int
    width: int


@kernel
def _decode(outputs: Floats, layout: _Layout, frames: int, levels: Floats, values: Floats) -> None:
    """`values` is (kinds, frames, bands)."""
    run = layout.bands // layout.positions
    for kind in range(layout.kinds):
        for t in range(frames):
            source = outputs[t * layout.positions * layout.width + kind * run :]
            row = values[(kind * frames + t) * layout.bands :]
            for position in range(layout.positions):
                for n in range(run):
                    row[position * run + n] = source[position * layout.width + n]
            for n in range(0, layout.bands, LANES):
                if kind == _FILL:
                    logs = minimum(maximum(FILL_SCALE * load(row, n) + FILL_OFFSET, LEAST_FILL), MOST_FILL)
                    store(row, n, levels[t] * exp(logs))
                else:
                    store(row, n, sigmoid(load(row, n)) if levels[t] > 0 else splat(1, np.float32))


class Estimator:
    """Follows one source of audio, through any number of utterances."""

    def __init__(self, weights: Weights, online: bool) -> None:
        self.description = weights.description
        self._weights, self._hearing = weights, Hearing(len(self.description.centres))
        self._state = weights.network.new_state()
        self._primer: list[Array] | None = None if online else []
        self._latest = np.empty((0, self._hearing.bands, CHANNELS), np.float32)
        self._levels = np.empty(0, np.float32)  # of the frames that await their estimate
        self._early = self.description.delay  # outputs still to come that belong to no frame of this utterance

    def __call__(self, powers: Array, last: bool = False) -> Estimate:
        """Take the band powers of more frames, and return the estimates that they complete."""
        if self._primer is not None:
            self._primer.append(powers)
            if last or sum(map(len, self._primer)) >= PRIMER_FRAMES:
                powers, self._primer = np.concatenate(self._primer), None
                self._hearing.prime(powers[:PRIMER_FRAMES])
            else:
                powers = powers[:0]
        inputs, levels = self._hearing(powers)
        self._levels = np.concatenate([self._levels, levels])
        if len(inputs):
            self._latest = inputs[-1:].copy()
        if last and len(self._levels):
            inputs = np.concatenate([inputs, self._latest.repeat(self.description.delay, axis=0)])
        outputs = [output[self._early :] for output in self._weights.network(inputs, self._state)]
        self._early = self.description.delay if last else max(self._early - len(inputs), 0)
        return self._decoded(*outputs)

    def _decoded(self, outputs: Array, measures: Array | None = None) -> Estimate:
        frames, layout = (
            len(outputs),
            _Layout(self._hearing.bands, len(self.description.band_outputs), *outputs.shape[1:]),
        )
        values = np.empty((layout.kinds, frames, layout.bands), np.float32)
        _decode(outputs, layout, frames, self._levels, values)
        self._levels = self._levels[frames:]
        gains, fills, *others = values
        return Estimate(
            gains,
            fills,
            others[0] if others else gains,
            others[1] if len(others) > 1 else np.square(gains),
            np.empty((frames, 0), np.float32) if measures is None else measures[:, 0, : len(MEASURES)],
        )
