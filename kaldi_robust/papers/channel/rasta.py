"""RASTA: Hermansky and Morgan's band-pass filter on the trajectory of each log-spectral or cepstral feature.

    H(z) = 0.1 (2 + z^-1 - z^-3 - 2 z^-4) / (1 - pole z^-1)

It has no gain at 0 Hz, so it removes a channel's constant.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.features.matrix import as_feats
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import Doubles, Floats
from kaldi_robust.options import Options, option
from kaldi_robust.streams import Stream

DEFAULT_POLE = 0.98
_TAPS_BEHIND = 4


@dataclass(frozen=True, kw_only=True)
class RastaOptions(Options):
    """The filter's one parameter."""

    pole: float = option(DEFAULT_POLE, "Pole of the filter; a lower one forgets sooner", minimum=0, maximum=1)


@kernel
def _filter(out: Floats, feats: Floats, state: Doubles, frames: int, dim: int, pole: float, fresh: bool) -> None:
    """H(z) as a difference equation. With `fresh`, the filter starts at rest on the first frame.

    `state` has the last output, then the last four inputs with the newest first, `dim` values each.
    """
    x1, x2, x3, x4 = state[dim:], state[2 * dim :], state[3 * dim :], state[4 * dim :]
    if fresh:
        for i in range(dim):
            state[i] = 0
            x1[i] = x2[i] = x3[i] = x4[i] = feats[i]
    for t in range(frames):
        x0 = feats[t * dim :]
        y = out[t * dim :]
        for i in range(dim):
            state[i] = pole * state[i] + 0.2 * (x0[i] - x4[i]) + 0.1 * (x1[i] - x3[i])
            y[i] = state[i]
            x4[i], x3[i], x2[i], x1[i] = x3[i], x2[i], x1[i], x0[i]


class Rasta(Stream):
    """The filter, for utterances or a stream. It starts as if the first frame had always been there.

    Chunks are (frames, dim), and `pole` is per frame. From Hermansky and Morgan, "RASTA Processing of Speech".
    No frame is held back. `finish` returns none and ends the utterance, so that the filter starts anew on the next.

    >>> stream = kr.Rasta()
    >>> np.array_equal(np.vstack([stream.process(feats[:7]), stream.process(feats[7:])]), kr.apply_rasta(feats))
    True
    """

    _RESTARTS_ITSELF = True

    def __init__(self, *, pole: float = DEFAULT_POLE) -> None:
        self._pole = RastaOptions(pole=pole).pole
        self._output_dim = 0
        self.reset()

    def reset(self) -> None:
        """Start a new stream."""
        self._dim: int | None = None  # the first frame sets it, and starts `_state`

    def __call__(self, feats: ArrayLike) -> Array:
        """Filter a whole utterance by itself."""
        matrix = as_feats(feats)
        self.reset()
        return self._step(matrix)

    def process(self, chunk: ArrayLike) -> Array:
        """Filter the next (frames, dim) of the stream. The result does not depend on how it is cut."""
        return self._process(chunk)

    def _checked(self, chunk: ArrayLike) -> Array:
        return as_feats(chunk, self._dim, "earlier ones")

    def _step(self, chunk: Array) -> Array:
        frames, dim = chunk.shape
        self._output_dim = dim
        result = np.empty_like(chunk)
        if not chunk.size:
            return result
        fresh = self._dim is None
        if fresh:
            self._dim = dim
            self._state = np.empty((1 + _TAPS_BEHIND, dim))
        _filter(result, chunk, self._state, frames, dim, self._pole, fresh)
        return result

    def _end(self) -> Array:
        self.reset()
        return np.empty((0, self._output_dim), np.float32)


def apply_rasta(feats: ArrayLike, *, pole: float = DEFAULT_POLE) -> Array:
    """Filter each column of a (frames, dim) matrix.

    A constant is removed. From Hermansky and Morgan, "RASTA Processing of Speech".

    >>> kr.apply_rasta([[5], [5], [5]]).tolist()
    [[0.0], [0.0], [0.0]]
    """
    return Rasta(pole=pole)(feats)
