"""From samples to MFCCs or a filter bank in one call, a block at a time, so that nothing leaves the first-level cache.

No block is seen outside the kernel, so its width is free: that of the CPU's registers, or one frame for a live stream.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from ctypes import c_int64, c_void_p
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import EPSILON, count_blocks, empty_blocks, project_block, scatter_block
from kaldi_robust.dsp.elementary import log
from kaldi_robust.dsp.filterbank import sum_bands
from kaldi_robust.dsp.spectrum import FramePlan, Framer, store_bins, transform_block
from kaldi_robust.native.cache import register_lanes
from kaldi_robust.native.kernel import Kernel, address_of, kernel
from kaldi_robust.native.lanes import LANES, FloatRows, Floats, Ints, Shorts, convert, load, maximum, sqrt, store

RUN_SAMPLES = 1 << 17
"""About so many samples are converted to float at a time. `from_pcm` needs a frame shift below this."""

NO_ENERGY = -1
"""The `energy_column` of features that have none."""

_ENERGY_ROWS = 2  # as in `Spectra.energies`
_NO_PCM = c_void_p(), c_int64(False)  # the arguments `pcm` and `is_pcm` for a signal of floats


class MelPlan(NamedTuple):
    """The steps from a power spectrum to the features. The first three fields are those of a `BankPlan`."""

    weights: Floats
    limits: Ints
    bands: int
    use_power: bool
    use_log: bool
    matrix: Floats
    cepstra: int
    """The rows of `matrix`; 0 for a filter bank, whose bands start at the column `first_band`."""
    first_band: int
    dim: int
    energy_column: int
    energy_row: int
    """The row of `Spectra.energies` that the energy comes from."""
    energy_floor: float


def _widen(pcm: Shorts, count: int, floats: Floats) -> None:
    """Convert `count` 16-bit samples to floats."""
    for n in range(0, count - LANES + 1, LANES):
        store(floats, n, convert(load(pcm, n), np.float32))
    for n in range(count - count % LANES, count):
        floats[n] = pcm[n]


def _from_bins(bins: FloatRows, count: int, energies: FloatRows, mel: MelPlan, feats: FloatRows) -> None:
    """Make one block of features of `count` bins, which are used up. `feats` has room for the bands after its rows."""
    bands = feats[mel.dim :] if mel.cepstra else feats[mel.first_band :]
    if not mel.use_power:
        for k in range(count):
            bins[k] = sqrt(bins[k])
    sum_bands(mel.weights, mel.limits, mel.bands, bins, bands)
    if mel.use_log:
        for band in range(mel.bands):
            bands[band] = log(maximum(bands[band], EPSILON))
    project_block(mel.matrix, mel.cepstra, mel.bands, bands, feats)
    if mel.energy_column >= 0:
        feats[mel.energy_column] = log(maximum(energies[mel.energy_row], mel.energy_floor))


def _mel_features(
    samples: Floats,
    pcm: Shorts,
    is_pcm: bool,
    out: Floats,
    work: FloatRows,
    frames: int,
    first_frame: int,
    seed: int,
    plan: FramePlan,
    mel: MelPlan,
) -> None:
    """Fill the (frames, dim) matrix `out` from a signal. `work` comes from `MelFeatures.new_work`.

    If `is_pcm`, the signal is `pcm`, and `samples` is room for the samples of one block. Else it is `samples`.
    """
    bin_count = plan.size // 2 + 1
    energies = work[plan.work_rows :]
    bins = energies[_ENERGY_ROWS:]
    feats = bins[bin_count:]
    for first in range(0, frames, LANES):
        if is_pcm:
            block_frames = min(frames - first, LANES)
            _widen(pcm[first * plan.shift :], (block_frames - 1) * plan.shift + plan.length, samples)
        span = samples if is_pcm else samples[first * plan.shift :]
        transform_block(span, frames - first, first_frame + first, seed, plan, work, energies)
        store_bins(work, plan.size, plan.positions, plan.turns, False, bins)
        _from_bins(bins, bin_count, energies, mel, feats)
        scatter_block(out[first * mel.dim :], feats, mel.dim, frames - first)


@kernel
def _from_spectra(
    bins: FloatRows, energies: FloatRows, frames: int, out: Floats, count: int, mel: MelPlan, feats: FloatRows
) -> None:
    for first in range(0, frames, LANES):
        block = first // LANES
        _from_bins(bins[block * count :], count, energies[block * _ENERGY_ROWS :], mel, feats)
        scatter_block(out[first * mel.dim :], feats, mel.dim, frames - first)


@cache
def _kernel(width: int) -> Kernel[...]:
    return Kernel(_mel_features, width)


class MelFeatures:
    """The kernel for one set of options. Threads may share it."""

    def __init__(self, plan: FramePlan, mel: MelPlan) -> None:
        self.plan = plan
        self.mel = mel
        self._width = register_lanes()
        self._run_frames = LANES * max(1, RUN_SAMPLES // (LANES * plan.shift))
        self._local = threading.local()

    def new_work(self, width: int) -> Array:
        """Scratch for a kernel of that width: for the transform, the energies, the bins, the features and the bands."""
        bins = self.plan.size // 2 + 1
        rows = self.plan.work_rows + _ENERGY_ROWS + bins + self.mel.dim + self.mel.bands
        return empty_blocks(1, count_blocks(rows * width))

    def new_spectra_reader(self) -> Callable[..., None]:
        """For one thread: a function of (bins, energies, frames, out) that fills `out` and uses the bins up."""
        feats = empty_blocks(1, self.mel.dim + self.mel.bands)
        return _from_spectra.bound(self.plan.size // 2 + 1, self.mel, feats)

    @cached_property
    def _call(self) -> tuple[Callable[..., None], list[Any]]:
        """The machine code, and the two plans as its last arguments."""
        return _kernel(self._width).with_last(self.plan, self.mel)

    def _scratch(self) -> tuple[c_void_p, c_void_p]:
        """This thread's memory for the samples of a block, and for the work on it."""
        if not hasattr(self._local, "pointers"):
            block_samples = (self._width - 1) * min(self.plan.shift, RUN_SAMPLES) + self.plan.length
            self._local.arrays = np.empty(block_samples, np.float32), self.new_work(self._width)
            self._local.pointers = tuple(c_void_p(address_of(array)) for array in self._local.arrays)
        return self._local.pointers

    def __call__(self, framer: Framer) -> Array:
        """The (frames, dim) features of the complete frames that the framer has left."""
        feats = np.empty((framer.complete - framer.done, self.mel.dim), np.float32)
        filled = 0
        while filled < len(feats):
            first, count, span = framer.take(self._run_frames)
            function, plans = self._call
            _, work = self._scratch()
            source = c_void_p(address_of(span))
            target = c_void_p(address_of(feats[filled:]))
            function(source, *_NO_PCM, target, work, c_int64(count), c_int64(first), c_int64(framer.seed), *plans)
            filled += count
        return feats

    def from_pcm(self, pcm: Array, seed: int) -> Array:
        """The features of all frames that lie within contiguous int16 samples, which is the usual case, in one call."""
        count = (len(pcm) - self.plan.length) // self.plan.shift + 1
        feats = np.empty((count, self.mel.dim), np.float32)
        function, plans = self._call
        span, work = self._scratch()
        source = c_void_p(address_of(pcm))
        target = c_void_p(address_of(feats))
        function(span, source, c_int64(True), target, work, c_int64(count), c_int64(0), c_int64(seed), *plans)
        return feats


class LiveMelFeatures:
    """`MelFeatures` for one stream. A single frame, as chunks of 10 ms give, uses buffers that are set up once."""

    def __init__(self, general: MelFeatures) -> None:
        self._general = general
        self._frame_number = c_int64()
        self._seed = c_int64()
        self._span = np.empty(general.plan.length, np.float32)
        self._out = np.empty((1, general.mel.dim), np.float32)
        self._work = general.new_work(width=1)

    @cached_property
    def _call(self) -> Callable[[], None]:
        """The kernel for one frame, with all its arguments."""
        function, plans = _kernel(1).with_last(self._general.plan, self._general.mel)
        span, out, work = (c_void_p(address_of(array)) for array in (self._span, self._out, self._work))
        return partial(function, span, *_NO_PCM, out, work, c_int64(1), self._frame_number, self._seed, *plans)

    def __call__(self, framer: Framer) -> Array:
        if framer.complete - framer.done != 1:
            return self._general(framer)
        self._frame_number.value = framer.done
        self._seed.value = framer.seed
        self._span[...] = framer.take_span(1)
        self._call()
        return self._out.copy()
