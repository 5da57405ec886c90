"""Gaussian mixtures with diagonal covariances, and the GMM-HMM acoustic models that are made of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from kaldi_robust.arrays import Array
from kaldi_robust.errors import InputError
from kaldi_robust.features.matrix import as_feats

_CHUNK_SCORES = 1 << 17  # frames times Gaussians, at a time


def moments(frames: Array, dtype: DTypeLike = np.float32) -> Array:
    """Each frame x as the row 1, x, x**2. Log-likelihoods are linear in these, and statistics are their sums."""
    ones = np.ones((len(frames), 1), np.float32)
    return np.concatenate([ones, frames, frames * frames], axis=1, dtype=dtype)


def log_densities(frame_moments: Array, weights: Array, means: Array, variances: Array) -> Array:
    """log(weight * density) of every frame under every Gaussian: (components, frames), in the moments' precision."""
    linear = means / variances
    with np.errstate(divide="ignore"):
        constants = np.log(weights) - 0.5 * (np.log(2 * np.pi * variances) + linear * means).sum(axis=1)
    matrix = np.concatenate([constants[:, None], linear, -0.5 / variances], axis=1, dtype=frame_moments.dtype)
    with np.errstate(invalid="ignore"):  # BLAS multiplies the -inf of an unused Gaussian by its own padding
        return np.asarray(matrix @ frame_moments.T)


class DiagGmm:
    """A mixture of Gaussians. `weights` is (components,); `means` and `variances` are (components, dim)."""

    def __init__(self, weights: ArrayLike, means: ArrayLike, variances: ArrayLike) -> None:
        self.weights = np.array(weights, np.float64)
        self.means = np.array(means, np.float64)
        self.variances = np.array(variances, np.float64)
        shape = self.means.shape
        if len(shape) != 2 or not self.means.size or self.variances.shape != shape or self.weights.shape != shape[:1]:
            raise InputError(
                "a GMM needs one weight, one row of means and one of variances for each Gaussian, "
                f"not the shapes {self.weights.shape}, {shape} and {self.variances.shape}"
            )
        if not all(np.isfinite(each).all() for each in (self.weights, self.means, self.variances)):
            raise InputError("a GMM has a weight, a mean or a variance that is not finite")
        if self.weights.min() < 0 or not self.weights.any() or self.variances.min() <= 0:
            raise InputError("a GMM needs positive variances, and weights that are neither negative nor all 0")

    @property
    def dim(self) -> int:
        return int(self.means.shape[1])

    @cached_property
    def log_peaks(self) -> Array:
        """The logarithm of each weighted Gaussian at its own mean; -inf where the weight is 0."""
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(self.weights) - 0.5 * np.log(2 * np.pi * self.variances).sum(axis=1))

    def log_likelihoods(self, feats: ArrayLike) -> Array:
        """The log density of each frame under the mixture: (frames,), float64."""
        frames = as_feats(feats, self.dim, "the model's Gaussians")
        result = np.empty(len(frames))
        step = max(1, _CHUNK_SCORES // len(self.weights))
        for first in range(0, len(frames), step):
            chunk = frames[first : first + step].astype(np.float64)
            scores = log_densities(moments(chunk, np.float64), self.weights, self.means, self.variances).T
            best = scores.max(axis=1)
            result[first : first + step] = best + np.log(np.exp(scores - best[:, None]).sum(axis=1))
        return result


@dataclass(frozen=True, eq=False)
class AcousticModel:
    """A GMM-HMM. Transition ids count from 1, as in Kaldi, so entry 0 of the arrays over them is unused."""

    pdfs: Sequence[DiagGmm]
    transition_pdfs: Array
    """The pdf of each transition id."""
    transition_phones: Array
    transition_states: Array
    """The HMM state that each transition leaves, counted from 0 within its phone."""

    @property
    def dim(self) -> int:
        return self.pdfs[0].dim

    @property
    def phones(self) -> list[int]:
        """The ids of the phones, in rising order."""
        return sorted(set(self.transition_phones[1:].tolist()))

    def pdfs_of(self, phone: int, state: int | None = None) -> list[int]:
        """The pdfs that a phone uses in any context, in all its HMM states or in one."""
        chosen = self.transition_phones[1:] == phone
        if not chosen.any():
            raise InputError(f"the model has no phone {phone}; take the ids from the phones.txt it was trained with")
        if state is not None:
            chosen &= self.transition_states[1:] == state
        return sorted(set(self.transition_pdfs[1:][chosen].tolist()))

    def pdfs_along(self, alignment: ArrayLike) -> Array:
        """The pdf of each frame, from its transition id."""
        ids = np.asarray(alignment)
        if ids.ndim != 1 or (ids.size and ids.dtype.kind not in "iu"):
            raise InputError(f"an alignment is a vector of transition ids, not {ids.dtype} of shape {ids.shape}")
        last = len(self.transition_pdfs) - 1
        unknown = ids[(ids < 1) | (ids > last)]
        if len(unknown):
            raise InputError(
                f"the alignment has the transition id {unknown[0]}, but the model's run from 1 to {last}; "
                "align with this model, or use convert-ali"
            )
        return np.asarray(self.transition_pdfs[ids.astype(np.int64)])
