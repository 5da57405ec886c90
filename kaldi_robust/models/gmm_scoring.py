"""Log-likelihoods of chosen frames under chosen mixtures. Here the lanes hold 16 Gaussians, not 16 frames."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import count_blocks, empty_blocks
from kaldi_robust.dsp.elementary import exp
from kaldi_robust.models.gmm import DiagGmm
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import LANES, Doubles, FloatRows, Floats, Ints, Lanes, flat, maximum, splat, total

_ABSENT = -1e30  # the log peak of a spare lane, or of a Gaussian without weight


def in_lanes(gmm: DiagGmm) -> Array:
    """A mixture as (groups, 2 dim + 1, LANES), with one Gaussian to a lane. Spare lanes never win a frame.

    A group has two rows for each dimension, s = 1 / sqrt(2 variance) and s * mean, and then a row of log peaks.
    Squaring s * x - s * mean loses nothing to cancellation in float32.
    """
    components = len(gmm.weights)
    scales = np.sqrt(0.5 / gmm.variances)
    rows = np.zeros((count_blocks(components) * LANES, 2 * gmm.dim + 1))
    rows[:components, :-1:2] = scales
    rows[:components, 1::2] = scales * gmm.means
    rows[:components, -1] = np.maximum(gmm.log_peaks, _ABSENT)
    rows[components:, -1] = _ABSENT
    return np.ascontiguousarray(rows.reshape(-1, LANES, rows.shape[1]).transpose(0, 2, 1))


def group_scores(rows: FloatRows, frame: Floats, dim: int) -> Lanes:
    """In a kernel: `log_densities` of one frame under one group of `in_lanes`, in either precision."""
    a = b = c = rows[0] * 0  # three sums take turns, so that none waits on itself
    for d in range(dim):
        distance = frame[d] * rows[2 * d] - rows[2 * d + 1]
        a, b, c = b, c, a + distance * distance
    return rows[2 * dim] - (a + b + c)


@kernel
def _score_pairs(
    groups: FloatRows,
    starts: Ints,
    feats: Floats,
    dim: int,
    frames: Ints,
    mixtures: Ints,
    pairs: int,
    work: FloatRows,
    scores: Doubles,
) -> None:
    """Mixture m has the groups from `starts[m]` to `starts[m + 1]`. `work` has a row for each of them, and one more."""
    for pair in range(pairs):
        frame = feats[frames[pair] * dim :]
        first = starts[mixtures[pair]]
        count = starts[mixtures[pair] + 1] - first
        tops = splat(_ABSENT, np.float32)
        for group in range(count):
            work[group] = group_scores(groups[(first + group) * (2 * dim + 1) :], frame, dim)
            tops = maximum(work[group], tops)
        work[count] = tops
        lanes = flat(work[count:])
        best = lanes[0]
        for lane in range(1, LANES):
            best = max(best, lanes[lane])
        sums = splat(0, np.float32)
        for group in range(count):
            sums = sums + exp(work[group] - best)
        scores[pair] = best + math.log(total(sums))


class PackedGmms:
    """Mixtures of one dimension, laid out for scoring."""

    def __init__(self, gmms: Sequence[DiagGmm]) -> None:
        self.dim = gmms[0].dim
        group_counts = [count_blocks(len(gmm.weights)) for gmm in gmms]
        self._starts = np.cumsum([0, *group_counts], dtype=np.int64)
        self._groups = empty_blocks(sum(group_counts), 2 * self.dim + 1)
        np.concatenate([in_lanes(gmm) for gmm in gmms], out=self._groups)
        self._most_groups = max(group_counts)

    def log_likelihoods(self, feats: Array, frames: Array, mixtures: Array) -> Array:
        """Entry i is the log density of `feats[frames[i]]` under mixture `mixtures[i]`."""
        if feats.shape[1:] != (self.dim,) or frames.ndim != 1 or frames.shape != mixtures.shape:
            raise ValueError(f"cannot score features of shape {feats.shape} in {self.dim} dimensions")
        for indices, limit in ((frames, len(feats)), (mixtures, len(self._starts) - 1)):
            if len(indices) and not 0 <= indices.min() <= indices.max() < limit:
                raise ValueError("a frame or a mixture is out of range")
        scores = np.empty(len(frames))
        work = empty_blocks(1, self._most_groups + 1)
        _score_pairs(self._groups, self._starts, feats, self.dim, frames, mixtures, len(frames), work, scores)
        return scores
