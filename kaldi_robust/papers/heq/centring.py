"""Mean subtraction as the recipes do it, so that a target describes what the model saw."""

from __future__ import annotations

from collections.abc import Iterable

from kaldi_robust.arrays import Array
from kaldi_robust.features.cmvn import apply_cmvn, cmvn_stats


def centred(matrices: Iterable[Array], deltas: bool) -> list[Array]:
    """Subtract the common mean of (frames, dim) matrices, such as a speaker's, and leave out the empty ones.

    With `deltas`, the last two thirds of the columns keep their mean, since recipes add those after they subtract.
    """
    present = [feats for feats in matrices if feats.size]
    if not present:
        return []
    stats = sum(map(cmvn_stats, present[1:]), cmvn_stats(present[0]))
    if deltas:
        static_dim = present[0].shape[1] // 3
        stats[0, static_dim:-1] = 0  # the sums of the deltas; the last column is the count
    return [apply_cmvn(feats, stats) for feats in present]
