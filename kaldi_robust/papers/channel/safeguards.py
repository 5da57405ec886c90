"""What keeps channel equalisation from making nonsense of features that its statistics do not describe."""

from __future__ import annotations

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.papers.channel.gaussians import pooled
from kaldi_robust.papers.channel.layout import LOG_ENERGY_RANGE, without_digital_silence
from kaldi_robust.papers.channel.stats import SilenceStats
from kaldi_robust.papers.matching import Expected, mismatch
from kaldi_robust.papers.traits import C0_ABOVE, Traits

_REACH = 3  # in deviations


class FeatureJudge:
    """Compares features with the mixture that silence statistics keep."""

    def __init__(self, stats: SilenceStats) -> None:
        self._stats = stats
        mean, self._variance = pooled(stats.gaussians)
        self._energy = float(stats.layout.energies(mean))
        self._energy_deviation = float(np.sqrt(stats.layout.energies(self._variance)))

    def __call__(self, block: Array) -> None:
        """Refuse a checked (frames, dim) block that a constant cannot make into the features of the statistics."""
        stats = self._stats
        dim = block.shape[1]
        traits = Traits.of([block], dim)
        if dim // stats.static_dim in (2, 3) and traits.has_deltas is False:
            raise mismatch(
                f"the features have no deltas, but the silence statistics take {stats.static_dim} of their {dim} "
                "dimensions as static",
                "make both with the same feature options, or give the statistics a --static-dim",
            )
        is_filter_bank = stats.layout.columns > 1
        Expected("those of the silence statistics", is_filter_bank, None, self._variance).require(traits)
        if traits.is_speech and not is_filter_bank:
            self._require_same_energy(without_digital_silence(block, stats.layout))

    def _require_same_energy(self, feats: Array) -> None:
        """C0 varies four times as much as a log energy. Their levels tell them apart, unless a mean was subtracted."""
        if not len(feats):
            return
        energies = self._stats.layout.energies(feats)
        low, high = LOG_ENERGY_RANGE
        remedy = "make both with the same feature type and --use-energy"
        if low < self._energy < high and energies.mean() > C0_ABOVE:
            raise mismatch("the features have C0, but the silence statistics have a log energy", remedy)
        if self._energy > C0_ABOVE and low < energies.min() and energies.max() < high:
            raise mismatch("the features have a log energy, but the silence statistics have C0", remedy)

    def is_within_reach(self, matrix: Array) -> bool:
        """Whether the level of some frames is one that the model can have seen, so that they may stay as they are."""
        energy = np.median(self._stats.layout.energies(matrix))
        return bool(abs(energy - self._energy) <= _REACH * self._energy_deviation)
