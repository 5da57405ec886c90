"""Applying the estimate to the spectra of any extractor, whatever its framing."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import to_blocks
from kaldi_robust.dsp.filterbank import FilterBank
from kaldi_robust.dsp.framing import FrameOptions
from kaldi_robust.dsp.long_signal import Signal, pieces
from kaldi_robust.dsp.spectrum import Framer, Spectra
from kaldi_robust.estimator.applying import power_gains, spreading
from kaldi_robust.estimator.hearing import RATE, Bands, analysis_for, bin_frequencies, emphasis
from kaldi_robust.estimator.running import Estimator
from kaldi_robust.native.kernel import kernel
from kaldi_robust.native.lanes import FloatRows, Floats, splat


@kernel
def _repair(
    bins: FloatRows, gains: FloatRows, fills: FloatRows, blocks: int, count: int, weights: Floats, energies: FloatRows
) -> None:
    """`weights` has, for each bin, the power of the dither, and the weight that undoes pre-emphasis."""
    for block in range(blocks):
        before = after = raw_before = raw_after = splat(1e-20, np.float32)
        for k in range(count):
            at = block * count + k
            old = bins[at]
            new = gains[at] * old + (1 - gains[at]) * weights[2 * k] + fills[at]
            before, after = before + old, after + new
            raw_before, raw_after = raw_before + weights[2 * k + 1] * old, raw_after + weights[2 * k + 1] * new
            bins[at] = new
        energies[2 * block] = energies[2 * block] * (raw_after / raw_before)
        energies[2 * block + 1] = energies[2 * block + 1] * (after / before)


class _Mapping:
    """From the estimator's bands to the bins of one framing."""

    def __init__(self, bands: Bands, framing: FrameOptions) -> None:
        hertz, rate = bin_frequencies(framing), framing.sample_frequency
        slope = emphasis(hertz, rate, framing.preemphasis_coefficient)
        white = slope * np.square(framing.window).sum()
        heard_white = emphasis(hertz, RATE) * np.square(analysis_for(rate).window).sum()
        self._gains = spreading(bands, framing)
        self._fills = FilterBank((bands.triangles(hertz) * white / heard_white).T)
        # The dither is put back, since no plain feature lies under it.
        self._weights = np.stack([framing.dither**2 * white, slope.min() / slope], axis=1, dtype=np.float32)

    def apply(self, spectra: Spectra, gains: Array, fills: Array, strength: float) -> None:
        gains = self._gains(to_blocks(power_gains(gains, strength)))
        fills = self._fills(to_blocks(fills * strength**2))
        if not spectra.bins.shape == gains.shape == fills.shape:
            raise ValueError(f"gains of shape {gains.shape} do not fit spectra of shape {spectra.bins.shape}")
        _repair(spectra.bins, gains, fills, len(gains), len(self._weights), self._weights, spectra.energies)


_mapping = lru_cache(maxsize=8)(_Mapping)


class Repairer:
    """The spectra of one utterance as they would have been without noise, echo or lost bands.

    The estimator listens with its own framing, and each frame takes the estimate whose centre is nearest.
    """

    def __init__(self, framing: FrameOptions, key: str, estimator: Estimator, strength: float) -> None:
        self._ear = Framer(analysis_for(framing.sample_frequency, framing.snip_edges))
        self._framer, self._estimator, self._strength = Framer(framing, key), estimator, strength
        self._bands = estimator.description.bands
        self._mapping = _mapping(self._bands, framing)
        # The estimates that may still be needed.
        self._gains = self._fills = np.empty((0, len(self._bands.centres)), np.float32)
        self._first_held = 0

    def _nearest(self, first: int, stop: int) -> Array:
        ours, theirs = self._framer.options, self._ear.options
        twice = 2 * (ours.frame_start(0) - theirs.frame_start(0)) + ours.frame_samples - theirs.frame_samples
        centres = twice + 2 * ours.shift_samples * np.arange(first, stop)
        return np.asarray(np.maximum((centres + theirs.shift_samples) // (2 * theirs.shift_samples), 0))

    def _piece(self, samples: Array, last: bool) -> Iterator[Spectra]:
        ear, framer = self._ear, self._framer
        framer.add(samples, last)
        if not self._strength:
            yield from framer.spectra()
            return
        ear.add(samples, last)
        powers = self._bands.powers(ear.options, ((run.bins, run.frames) for run in ear.spectra()))
        gains, fills, *_ = self._estimator(powers, last)
        if len(self._gains):
            gains, fills = np.concatenate([self._gains, gains]), np.concatenate([self._fills, fills])
        self._gains, self._fills = gains, fills
        count, first = len(self._gains), framer.done
        nearest = self._nearest(first, framer.complete + 1) - self._first_held
        for spectra in framer.spectra(None if last else first + int(np.searchsorted(nearest, count))):
            if count:  # or else the utterance is shorter than one of the estimator's frames
                rows = np.minimum(nearest[spectra.first - first :][: spectra.frames], count - 1)
                self._mapping.apply(spectra, self._gains[rows], self._fills[rows], self._strength)
            yield spectra
        spent = max(min(int(nearest[framer.done - first]), count - 1), 0)
        self._gains, self._fills, self._first_held = self._gains[spent:], self._fills[spent:], self._first_held + spent

    def spectra(self, samples: Signal, last: bool) -> Iterator[Spectra]:
        """The frames that these samples complete. A long signal is taken in pieces, which keeps memory flat."""
        for piece, ends in pieces(samples, last):
            yield from self._piece(piece, ends)
