"""Banks of band filters over a spectrum, stored without their zeros."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import empty_blocks
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import LANES, FloatRows, Floats, Ints, splat


def sum_bands(weights: Floats, limits: Ints, bands: int, rows: FloatRows, sums: FloatRows) -> None:
    """In a kernel: apply a `BankPlan` to one block of spectra. Two sums at a time keep the adder busy."""
    for band in range(bands):
        start, stop = limits[2 * band], limits[2 * band + 1]
        covered = rows[start:]
        count = stop - start
        even = odd = splat(0, np.float32)
        for k in range(0, count - 1, 2):
            even = even + weights[k] * covered[k]
            odd = odd + weights[k + 1] * covered[k + 1]
        if count & 1:
            even = even + weights[count - 1] * covered[count - 1]
        sums[band] = even + odd
        weights = weights[count:]


@kernel
def _band_sums(
    weights: Floats, limits: Ints, bands: int, spectra: FloatRows, bins: int, blocks: int, sums: FloatRows
) -> None:
    for block in range(blocks):
        sum_bands(weights, limits, bands, spectra[block * bins :], sums[block * bands :])


class BankPlan(NamedTuple):
    """A `FilterBank` as `sum_bands` takes it."""

    weights: Floats
    """The weights of each band between its limits, end to end."""
    limits: Ints
    """(bands, 2): each band's first bin, and the bin after its last."""
    bands: int


class FilterBank:
    """Weighted sums of spectral bins. `weights` is (bands, bins)."""

    def __init__(self, weights: Array) -> None:
        self.weights = np.asarray(weights, np.float32)
        nonzero = self.weights != 0
        bins = np.arange(weights.shape[1])
        starts = nonzero.argmax(axis=1)
        stops = len(bins) - nonzero[:, ::-1].argmax(axis=1)
        stops[~nonzero.any(axis=1)] = 0
        covered = (starts[:, None] <= bins) & (bins < stops[:, None])
        limits = np.stack([starts, stops], axis=1).astype(np.int64)
        self.plan = BankPlan(self.weights[covered], limits, len(self.weights))

    def __call__(self, spectra: Array) -> Array:
        """Blocks of band sums from blocks of spectra."""
        bands, bins = self.weights.shape
        if spectra.shape[1:] != (bins, LANES):
            raise ValueError(f"a bank over {bins} bins does not apply to blocks of shape {spectra.shape}")
        sums = empty_blocks(len(spectra), bands)
        _band_sums(self.plan.weights, self.plan.limits, bands, spectra, bins, len(spectra), sums)
        return sums
