"""Kaldi's triangular mel filters, with its piecewise-linear warp of them (VTLN) or one of `warping.py`.

The arithmetic is float32 on purpose. A narrow filter may touch a bin with a tiny weight, and in float64
that weight, and so the band's logarithm, would differ from Kaldi's.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.filterbank import FilterBank
from kaldi_robust.dsp.framing import FrameOptions
from kaldi_robust.dsp.warping import WARP_TYPES, Warp, as_warp, neutral_warp, warp_frequencies
from kaldi_robust.errors import OptionError
from kaldi_robust.options import option

M = TypeVar("M", bound="MelOptions")


def to_mel(hertz: Any) -> Array:
    """The mels of frequencies in Hz, 1127 ln(1 + f / 700), as float32."""
    ratio = 1 + np.asarray(hertz, np.float32) / np.float32(700)
    # Rounding a float64 logarithm gives the C library's logf; NumPy's float32 one is less exact.
    return 1127 * np.log(ratio, dtype=np.float64).astype(np.float32)


def to_hertz(mel: Array) -> Array:
    """The inverse of `to_mel`."""
    return 700 * (np.exp(mel / 1127, dtype=np.float64).astype(np.float32) - 1)


def upper_limit(high_freq: float, sample_frequency: float) -> float:
    """The frequency that --high-freq stands for, in Hz. A value of 0 or less counts from Nyquist."""
    return high_freq if high_freq > 0 else high_freq + sample_frequency / 2


def triangles(edges: Array, bin_mels: Array) -> Array:
    """(filters, bins) weights. Filter i rises from edges[i] to edges[i + 1] and falls to edges[i + 2]."""
    left, centre, right = edges[:-2, None], edges[1:-1, None], edges[2:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        rising = (bin_mels - left) / (centre - left)
        falling = (right - bin_mels) / (right - centre)
        weights = np.minimum(rising, falling)
    return np.where((left < bin_mels) & (bin_mels < right), weights, 0)


@dataclass(frozen=True, kw_only=True)
class MelOptions(FrameOptions):
    """Kaldi's mel filter options, with its defaults."""

    _GROUP = "Mel filters"

    num_mel_bins: int = option(23, "Number of triangular mel filters", minimum=3, maximum=1024)
    low_freq: float = option(20.0, "Where the lowest filter starts, in Hz", minimum=0)
    high_freq: float = option(0.0, "Where the highest filter ends, in Hz; if 0 or less, relative to Nyquist")
    vtln_warp: float = option(1.0, "Kaldi's VTLN warp factor", minimum=0.01, maximum=100)
    vtln_low: float = option(100.0, "Lower knee of the VTLN warp, in Hz")
    vtln_high: float = option(-500.0, "Upper knee of the VTLN warp, in Hz; if negative, relative to Nyquist")
    warp_type: str = option(
        "kaldi", "Warp of the frequency axis: Kaldi's, band-pass, bilinear, linear or Eide's", choices=WARP_TYPES
    )
    warp: str = option("", "Parameters of the warp: alpha,k for bpt, as in 0.1,1.05, and one number for the others")

    def __post_init__(self) -> None:
        super().__post_init__()
        low, high = self.band
        if not low < high <= self.sample_frequency / 2:
            raise OptionError(
                f"--low-freq={self.low_freq:g} and --high-freq={self.high_freq:g} give the band {low:g} to {high:g} "
                f"Hz; choose a rising band within half of --sample-frequency={self.sample_frequency:g}"
            )
        if self.vtln_warp != 1 and (self.warp or self.warp_type != "kaldi"):
            other = f"--warp={self.warp}" if self.warp else f"--warp-type={self.warp_type}"
            raise OptionError(f"--vtln-warp={self.vtln_warp:g} and {other} both choose the warp; drop one")
        self._check_filters()

    def _check_filters(self) -> None:
        empty = np.flatnonzero(~self.mel_bank.weights.any(axis=1))
        if not len(empty):
            return
        if self.warp:
            replace(self, warp="")  # raises if the warp is not to blame
            raise OptionError(
                f"the {self.warp_type} warp {self.warp} leaves mel filter {empty[0]} without an FFT bin; "
                "use a milder warp or fewer --num-mel-bins, or raise --frame-length"
            )
        raise OptionError(
            f"--num-mel-bins={self.num_mel_bins} leaves filter {empty[0]} without an FFT bin; "
            "use fewer, or raise --frame-length or --low-freq"
        )

    @property
    def band(self) -> tuple[float, float]:
        """The range that the filters cover, in Hz."""
        return self.low_freq, upper_limit(self.high_freq, self.sample_frequency)

    @cached_property
    def warp_parameters(self) -> Warp:
        """The warp as numbers."""
        return (self.vtln_warp,) if self.vtln_warp != 1 else as_warp(self.warp_type, self.warp)

    @property
    def _is_warped(self) -> bool:
        return self.warp_parameters != neutral_warp(self.warp_type)

    def warped(self: M, warp: str | float | Sequence[float], warp_type: str | None = None) -> M:
        """A copy with this warp in place of its own. The type stays unless one is given."""
        warp_type = warp_type or self.warp_type
        values = as_warp(warp_type, warp)
        # A search makes thousands of these, and checking every option anew would take longer than the filters do.
        copy = object.__new__(type(self))
        vars(copy).update({name: getattr(self, name) for name in self.__dataclass_fields__})
        vars(copy).update(warp_type=warp_type, warp=",".join(map(repr, values)), vtln_warp=1.0, warp_parameters=values)
        copy._check_filters()
        return copy

    def _vtln(self, hertz: Array) -> Array:
        """Kaldi's warp: f / warp between two knees, joined by straight lines to the band's ends, which stay put."""
        low, high, warp = np.array([*self.band, *self.warp_parameters], np.float32)
        cutoff = self.vtln_high
        if cutoff < 0:
            cutoff += self.sample_frequency / 2
        if not low < self.vtln_low < cutoff < high:
            raise OptionError(
                f"--vtln-low={self.vtln_low:g} and --vtln-high={self.vtln_high:g} put the knees at {self.vtln_low:g} "
                f"and {cutoff:g} Hz; they must rise, strictly inside the filters' band of {low:g} to {high:g} Hz"
            )
        lower_knee = np.float32(self.vtln_low) * max(warp, 1)
        upper_knee = np.float32(cutoff) * min(warp, 1)
        scale = 1 / warp
        below = low + (scale * lower_knee - low) / (lower_knee - low) * (hertz - low)
        above = high + (high - scale * upper_knee) / (high - upper_knee) * (hertz - high)
        outside = (hertz < low) | (hertz > high)
        return np.select([outside, hertz < lower_knee, hertz < upper_knee], [hertz, below, scale * hertz], above)

    @cached_property
    def mel_edges(self) -> Array:
        """The corners of the filters, in mels: one more at each end than there are filters."""
        low, high = to_mel(self.band)
        step = (high - low) / np.float32(self.num_mel_bins + 1)
        edges = low + np.arange(self.num_mel_bins + 2, dtype=np.float32) * step
        if self.warp_type == "kaldi" and self._is_warped:
            return to_mel(self._vtln(to_hertz(edges)))
        return edges

    @cached_property
    def mel_bank(self) -> FilterBank:
        """The filters, over the fft_size / 2 + 1 bins of a power spectrum."""
        bin_width = np.float32(self.sample_frequency) / np.float32(self.fft_size)
        hertz = bin_width * np.arange(self.fft_size // 2 + 1, dtype=np.float32)
        if self.warp_type != "kaldi" and self._is_warped:
            # The filters stay, and weigh each bin as if it lay at its new frequency.
            old = np.minimum(hertz, self.sample_frequency / 2, dtype=np.float64)
            hertz = warp_frequencies(old, self.warp_type, self.warp_parameters, sample_frequency=self.sample_frequency)
        weights = triangles(self.mel_edges, to_mel(hertz))
        weights[:, -1] = 0  # Kaldi never uses the Nyquist bin
        return FilterBank(weights)
