"""The feature input that the filters share."""

from __future__ import annotations

from dataclasses import dataclass

from kaldi_robust.arrays import Array
from kaldi_robust.features.deltas import add_deltas
from kaldi_robust.features.matrix import as_feats
from kaldi_robust.options import Options, option


@dataclass(frozen=True, kw_only=True)
class DeltaOptions(Options):
    """The option of the filters that can work on deltas without Kaldi's `add-deltas` before them."""

    add_deltas: bool = option(False, "First append deltas and double deltas, as add-deltas does by default")


class FeatureInput:
    """Checks each matrix of a table: finite, and as wide as the first. One bad matrix then spoils no other."""

    def __init__(self, deltas: bool = False) -> None:
        self._deltas = deltas
        self._dim: int | None = None

    def __call__(self, key: str, matrix: Array) -> Array:
        feats = as_feats(matrix, self._dim, "earlier ones")
        if feats.size:
            self._dim = feats.shape[1]
        return add_deltas(feats) if self._deltas else feats
