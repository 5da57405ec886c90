"""The built-in estimator: a small network that says, for each band and frame, how much of the power is speech.

It gives a *gain* on the amplitude that was heard, and a *fill*: power that the channel took, or that lay too deep in
noise to be let through. It knows nothing of the recogniser. `egs/training/estimator` has its twin in PyTorch.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.elementary import exp, sigmoid
from kaldi_robust.methods.robust.hearing import BANDS, CHANNELS, Hearing
from kaldi_robust.models.causal import CausalNetwork, Tap
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import LANES, Floats, load, maximum, minimum, splat, store

WEIGHTS = Path(__file__).with_name("data") / "estimator.npz"
DELAY = 4
"""The estimate of a frame waits for this many later ones."""

PRIMER_FRAMES = 800
"""Unless it is live, the estimator first listens to this many frames, to learn the level and the colour."""

_VERSION = 1
_INPUT_SCALE, _FILL_SCALE, _FILL_OFFSET, _LEAST_FILL, _MOST_FILL = 0.3, 3.0, -8.0, -30.0, 8.0


def build_network(arrays: Mapping[str, Array]) -> CausalNetwork:
    """Two convolutions down, an LSTM, and three layers up, which see the first two centred on the frame in question."""
    if arrays["version"] != _VERSION:
        raise ValueError(f"the estimator's weights have version {arrays['version']}, not {_VERSION}")

    def layer(name: str, scale: float = 1) -> tuple[Array, Array]:
        weights = arrays[f"{name}.weight"].astype(np.float32)
        return scale * weights.reshape(len(weights), -1), arrays[f"{name}.bias"].astype(np.float32)

    def memory(name: str) -> Array:
        return arrays[f"memory.{name}_l0"].astype(np.float32)

    net = CausalNetwork(BANDS, CHANNELS, margin=2)
    fine = net.affine([Tap(net.input, d, 8, 4, 2) for d in (2, 1, 0)], *layer("fine", _INPUT_SCALE), margin=1)
    coarse = net.affine([Tap(fine, d, 3, 2, 1) for d in (1, 0)], *layer("coarse"))
    x = net.affine([Tap(coarse.split(1))], *layer("gather"))
    x = net.affine([Tap(x)], memory("weight_ih"), (memory("bias_ih") + memory("bias_hh"))[None], rectify=False)
    x = net.affine([Tap(net.lstm(x, memory("weight_hh")))], *layer("scatter"))
    x = net.affine([Tap(x.split(coarse.positions)), Tap(coarse, 2)], *layer("coarse_up"))
    x = net.affine([Tap(x.split(fine.positions)), Tap(fine, 3)], *layer("fine_up"), margin=1)
    net.finish(net.affine([Tap(x, 0, 3, 1, 1)], *layer("output"), rectify=False))
    return net


@cache
def builtin_network() -> CausalNetwork:
    with np.load(WEIGHTS) as arrays:
        return build_network(arrays)


class Estimate(NamedTuple):
    """Both are (frames, BANDS)."""

    gains: Array
    fills: Array

    def frames(self, which: slice | Array) -> Estimate:
        return Estimate(self.gains[which], self.fills[which])

    def followed_by(self, later: Estimate) -> Estimate:
        return Estimate(*map(np.concatenate, zip(self, later, strict=True))) if len(self.gains) else later


NO_FRAMES = Estimate(*np.empty((2, 0, BANDS), np.float32))


@kernel
def _decode(outputs: Floats, width: int, frames: int, levels: Floats, gains: Floats, fills: Floats) -> None:
    """Each position of the output, which is `width` floats, starts with the gains of four bands and their fills."""
    for position in range(frames * BANDS // 4):
        for n in range(4):
            gains[4 * position + n], fills[4 * position + n] = (
                outputs[width * position + n],
                outputs[width * position + 4 + n],
            )
    for t in range(frames):
        for n in range(t * BANDS, (t + 1) * BANDS, LANES):
            store(gains, n, sigmoid(load(gains, n)) if levels[t] > 0 else splat(1, np.float32))
            store(
                fills,
                n,
                levels[t] * exp(minimum(maximum(_FILL_SCALE * load(fills, n) + _FILL_OFFSET, _LEAST_FILL), _MOST_FILL)),
            )


class Estimator:
    """Follows one source of audio, through any number of utterances."""

    def __init__(self, online: bool) -> None:
        self._network, self._hearing = builtin_network(), Hearing()
        self._state = self._network.new_state()
        self._primer: list[Array] | None = None if online else []
        self._latest = np.empty((0, BANDS, CHANNELS), np.float32)
        self._levels = np.empty(0, np.float32)  # of the frames that await their estimate
        self._early = DELAY  # outputs still to come that belong to no frame of this utterance

    def __call__(self, powers: Array, last: bool = False) -> Estimate:
        """Take the `band_powers` of more frames, and return the estimates that they complete."""
        if self._primer is not None:
            self._primer.append(powers)
            if not last and sum(map(len, self._primer)) < PRIMER_FRAMES:
                return NO_FRAMES
            powers, self._primer = np.concatenate(self._primer), None
            self._hearing.prime(powers[:PRIMER_FRAMES])
        inputs, levels = self._hearing(powers)
        self._levels = np.concatenate([self._levels, levels])
        if not len(self._levels):
            return NO_FRAMES
        if len(inputs):
            self._latest = inputs[-1:].copy()
        if last:
            inputs = np.concatenate([inputs, self._latest.repeat(DELAY, axis=0)])
        outputs = self._network(inputs, self._state)[self._early :]
        self._early = DELAY if last else max(self._early - len(inputs), 0)
        frames = len(outputs)
        estimate = Estimate(*np.empty((2, frames, BANDS), np.float32))
        _decode(outputs, outputs.shape[2], frames, self._levels, *estimate)
        self._levels = self._levels[frames:]
        return estimate
