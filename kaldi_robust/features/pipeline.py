"""What Kaldi's recipes do between an extractor and a GMM: CMVN, then deltas, or splicing and a matrix."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.features.deltas import add_deltas
from kaldi_robust.features.matrix import as_feats
from kaldi_robust.options import Options, option

_DEVIATION_FLOOR = 1e-10
_CHUNK_FRAMES = 512


@dataclass(frozen=True, kw_only=True)
class PipelineOptions(Options):
    """The options of apply-cmvn, add-deltas and splice-feats, with their defaults."""

    _GROUP = "The model's feature pipeline"

    norm_means: bool = option(True, "The model expects each speaker's mean subtracted, as by apply-cmvn")
    norm_vars: bool = option(False, "The model expects each speaker's variance normalised too")
    delta_order: int = option(2, "Order of the model's deltas, if it has no LDA matrix", minimum=0, maximum=9)
    delta_window: int = option(2, "Frames on each side that a delta spans", minimum=1, maximum=20)
    left_context: int = option(4, "Earlier frames spliced before the LDA matrix", minimum=0, maximum=100)
    right_context: int = option(4, "Later frames spliced before the LDA matrix", minimum=0, maximum=100)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.norm_vars and not self.norm_means:
            raise OptionError("--norm-vars=true needs --norm-means=true, as in apply-cmvn")


def _delta_matrix(order: int, window: int, dim: int) -> Array:
    """`add_deltas` as a matrix on spliced frames, which reach `order * window` frames to each side."""
    reach = order * window
    impulse_responses = add_deltas(np.eye(2 * reach + 1), order=order, window=window)
    taps = impulse_responses[reach].reshape(order + 1, -1)
    return np.kron(taps, np.eye(dim))


class Pipeline:
    """The steps from features of `input_dim` columns to a model's input, with an LDA matrix or else with deltas.

    Deltas are a matrix on spliced frames too, so both kinds run alike.
    """

    def __init__(self, options: PipelineOptions, input_dim: int, lda_matrix: ArrayLike | None = None) -> None:
        self._options = options
        if lda_matrix is None:
            order, window = options.delta_order, options.delta_window
            self._reach = np.arange(-order * window, order * window + 1)
            matrix = _delta_matrix(order, window, input_dim)
            self.description = f"{input_dim} features with --delta-order={order}"
        else:
            self._reach = np.arange(-options.left_context, options.right_context + 1)
            matrix = as_feats(lda_matrix)
            self.description = "the rows of the LDA matrix"
        width = len(self._reach) * input_dim
        if matrix.shape[1] not in (width, width + 1):
            raise InputError(
                f"the LDA matrix has {matrix.shape[1]} columns, but {input_dim} features with "
                f"--left-context={options.left_context} and --right-context={options.right_context} make {width}; "
                "use the model's splice_opts and feature options"
            )
        self.dim = len(matrix)
        self._matrix = np.ascontiguousarray(matrix[:, :width].T, np.float32)
        self._offset = matrix[:, width] if matrix.shape[1] > width else None

    def context(self, lengths: Sequence[int]) -> Array:
        """For utterances laid end to end, the frames that each frame is made of. None crosses into a neighbour."""
        ends = np.cumsum(lengths)
        first = np.repeat(ends - lengths, lengths)[:, None]
        last = np.repeat(ends - 1, lengths)[:, None]
        return np.asarray(np.clip(np.arange(ends[-1])[:, None] + self._reach, first, last))

    def __call__(self, feats: Array, context: Array) -> Array:
        """The model's float32 input, from all the features of one speaker and the `context` of their utterances."""
        if self._options.norm_means:
            feats = feats - feats[0]  # keeps the float32 sum small, and a constant column exactly 0
            feats -= np.ones(len(feats), np.float32) @ feats / np.float32(len(feats))
        if self._options.norm_vars:
            variances = np.einsum("ij,ij->j", feats, feats) / len(feats)
            feats /= np.maximum(np.sqrt(variances), _DEVIATION_FLOOR)
        result = np.empty((len(feats), self.dim), np.float32)
        for first in range(0, len(feats), _CHUNK_FRAMES):
            chunk = slice(first, first + _CHUNK_FRAMES)
            spliced = feats.take(context[chunk], axis=0).reshape(-1, len(self._matrix))
            np.matmul(spliced, self._matrix, out=result[chunk])
        if self._offset is not None:
            result += self._offset
        return result
