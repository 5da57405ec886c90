"""The checks that the statistics of several papers make before they pool utterances or merge."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.signal import as_signal
from kaldi_robust.errors import InputError


def each_signal(utterances: Iterable[ArrayLike], full_scale: float | None) -> Iterator[Array]:
    """The samples of each utterance, as from `as_signal`. One utterance by itself may stand for a list."""
    if isinstance(utterances, np.ndarray) and utterances.ndim == 1:
        utterances = [utterances]
    return (as_signal(samples, full_scale) for samples in utterances)


def require_same_dim(dim: int, other_dim: int) -> None:
    """Refuse to merge the statistics of features that differ in width."""
    if dim != other_dim:
        raise InputError(f"cannot merge statistics of {dim} and of {other_dim} dimensions")
