"""From samples to MFCCs or a filter bank in one call, a block at a time, so that nothing leaves the first-level cache.

No block is seen outside the kernel, so its width is free: that of the CPU's registers, or one frame for a live stream.
"""

from __future__ import annotations

import threading
from abc import abstractmethod
from collections.abc import Callable
from ctypes import c_int64, c_void_p
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import EPSILON, count_blocks, empty_blocks, project_block, scatter_block
from kaldi_robust.dsp.dither import utterance_seed
from kaldi_robust.dsp.elementary import log
from kaldi_robust.dsp.filterbank import sum_bands
from kaldi_robust.dsp.lazy import Signal
from kaldi_robust.dsp.mel import MelOptions
from kaldi_robust.dsp.spectrum import FramePlan, Framer, Spectra, store_bins, transform_block
from kaldi_robust.features.extractor import Extractor
from kaldi_robust.native.cache import register_lanes
from kaldi_robust.native.kernel import Kernel, address_of, kernel, per_thread
from kaldi_robust.native.lanes import LANES, FloatRows, Floats, Ints, Shorts, convert, load, maximum, sqrt, store

_RUN_SAMPLES = 1 << 17
_NO_PCM = c_void_p(), c_int64(False)


class MelPlan(NamedTuple):
    """What follows the power spectrum."""

    weights: Floats
    limits: Ints
    bands: int
    use_power: bool
    use_log: bool
    matrix: Floats
    cepstra: int
    """The rows of `matrix`; 0 for a filter bank, whose bands start at `first_band`."""
    first_band: int
    dim: int
    energy_column: int
    """-1 for none."""
    energy_row: int
    energy_floor: float


def _widen(pcm: Shorts, count: int, floats: Floats) -> None:
    for n in range(0, count - LANES + 1, LANES):
        store(floats, n, convert(load(pcm, n), np.float32))
    for n in range(count - count % LANES, count):
        floats[n] = pcm[n]


def _from_bins(bins: FloatRows, count: int, energies: FloatRows, mel: MelPlan, feats: FloatRows) -> None:
    """The bins are used up. `feats` has room for the bands after its own rows."""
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
    """If `is_pcm`, the signal is `pcm`, and `samples` is room for that of one block."""
    energies, bins = work[plan.work_rows :], work[plan.work_rows + 2 :]
    feats = bins[plan.size // 2 + 1 :]
    for first in range(0, frames, LANES):
        if is_pcm:
            _widen(pcm[first * plan.shift :], (min(frames - first, LANES) - 1) * plan.shift + plan.length, samples)
        span = samples if is_pcm else samples[first * plan.shift :]
        transform_block(span, frames - first, first_frame + first, seed, plan, work, energies)
        store_bins(work, plan.size, plan.positions, plan.turns, False, bins)
        _from_bins(bins, plan.size // 2 + 1, energies, mel, feats)
        scatter_block(out[first * mel.dim :], feats, mel.dim, frames - first)


@kernel
def _from_spectra(
    bins: FloatRows, energies: FloatRows, frames: int, out: Floats, count: int, mel: MelPlan, feats: FloatRows
) -> None:
    for first in range(0, frames, LANES):
        _from_bins(bins[first // LANES * count :], count, energies[first // LANES * 2 :], mel, feats)
        scatter_block(out[first * mel.dim :], feats, mel.dim, frames - first)


@cache
def _kernel(width: int) -> Kernel[...]:
    return Kernel(_mel_features, width)


class MelFeatures:
    """The kernel for one set of options. Threads may share it."""

    def __init__(self, plan: FramePlan, mel: MelPlan) -> None:
        self.plan, self.mel = plan, mel
        self._width = register_lanes()
        self._run = LANES * max(1, _RUN_SAMPLES // (LANES * plan.shift))
        self._local = threading.local()

    def work(self, width: int) -> Array:
        rows = self.plan.work_rows + self.plan.size // 2 + 3 + self.mel.dim + self.mel.bands
        return empty_blocks(1, -(-rows * width // LANES))

    @cached_property
    def _call(self) -> tuple[Callable[..., None], list[Any]]:
        return _kernel(self._width).with_last(self.plan, self.mel)

    def _room(self) -> tuple[c_void_p, c_void_p]:
        """This thread's memory for the samples of a block, and for the work on it."""
        if not hasattr(self._local, "pointers"):
            span = np.empty((self._width - 1) * min(self.plan.shift, _RUN_SAMPLES) + self.plan.length, np.float32)
            self._local.arrays = span, self.work(self._width)
            self._local.pointers = tuple(c_void_p(address_of(array)) for array in self._local.arrays)
        return self._local.pointers

    def __call__(self, framer: Framer) -> Array:
        """The (frames, dim) features of the complete frames that the framer has left."""
        feats, filled = np.empty((framer.complete - framer.done, self.mel.dim), np.float32), 0
        while filled < len(feats):
            first, count, span = framer.take(self._run)
            source, target = c_void_p(address_of(span)), c_void_p(address_of(feats[filled:]))
            function, last = self._call
            numbers = c_int64(count), c_int64(first), c_int64(framer.seed)
            function(source, *_NO_PCM, target, self._room()[1], *numbers, *last)
            filled += count
        return feats

    def from_pcm(self, pcm: Array, seed: int) -> Array:
        """The same for all the frames within contiguous int16 samples, which is the usual case, in one call."""
        count = (len(pcm) - self.plan.length) // self.plan.shift + 1
        feats, (span, work), (function, last) = np.empty((count, self.mel.dim), np.float32), self._room(), self._call
        source, target = c_void_p(address_of(pcm)), c_void_p(address_of(feats))
        function(span, source, c_int64(True), target, work, c_int64(count), c_int64(0), c_int64(seed), *last)
        return feats


class LiveMelFeatures:
    """The same for one stream. A single frame, as chunks of 10 ms give, goes through buffers that are set up once."""

    def __init__(self, many: MelFeatures) -> None:
        self._many, self._first, self._seed = many, c_int64(), c_int64()
        self._span, self._out = np.empty(many.plan.length, np.float32), np.empty((1, many.mel.dim), np.float32)
        self._work = many.work(1)

    @cached_property
    def _call(self) -> Callable[[], None]:
        span, *pointers = (c_void_p(address_of(array)) for array in (self._span, self._out, self._work))
        function, last = _kernel(1).with_last(self._many.plan, self._many.mel)
        return partial(function, span, *_NO_PCM, *pointers, c_int64(1), self._first, self._seed, *last)

    def __call__(self, framer: Framer) -> Array:
        if framer.complete - framer.done != 1:
            return self._many(framer)
        self._first.value, self._seed.value = framer.done, framer.seed
        self._span[...] = framer.take_span(1)
        self._call()
        return self._out.copy()


class MelLayout(NamedTuple):
    """How an extractor's columns come of the mel energies."""

    energy_column: int
    """-1 for none."""
    matrix: Array | None = None
    """From bands to cepstra."""
    use_power: bool = True
    use_log: bool = True


@dataclass(frozen=True, kw_only=True)
class FusedExtractor(Extractor, MelOptions):
    """An extractor whose features this kernel computes."""

    @abstractmethod
    def _mel_layout(self) -> MelLayout: ...

    def from_signal(self, signal: Signal, key: str) -> Array:
        is_pcm = isinstance(signal, np.ndarray) and signal.dtype == np.int16 and signal.flags.c_contiguous
        if not (is_pcm and self.snip_edges and len(signal) >= self.frame_samples and self.shift_samples < _RUN_SAMPLES):
            return super().from_signal(signal, key)
        return self._centered(
            _reader(self).from_pcm(np.asarray(signal), utterance_seed(self.seed, key) if self.dither else 0)
        )

    def from_run(self, spectra: Spectra) -> Array:
        blocks, count, call = count_blocks(spectra.frames), self.fft_size // 2 + 1, _spectra_reader(self)
        if (spectra.bins.shape, spectra.energies.shape) != ((blocks, count, LANES), (blocks, 2, LANES)):
            raise ValueError(f"spectra of shape {spectra.bins.shape} are not {spectra.frames} frames of {count} bins")
        call(spectra.bins, spectra.energies, spectra.frames, feats := np.empty((spectra.frames, self.dim), np.float32))
        return feats

    def frame_reader(self, live: bool = False) -> MelFeatures | LiveMelFeatures:
        return LiveMelFeatures(_reader(self)) if live else _reader(self)


@lru_cache(maxsize=64)
def _reader(extractor: FusedExtractor) -> MelFeatures:
    bank, (row, floor), layout = extractor.mel_bank, extractor.energy_source, extractor._mel_layout()
    matrix = np.empty((0, 1), np.float32) if layout.matrix is None else layout.matrix.copy()
    plan = MelPlan(
        weights=bank.plan.weights,
        limits=bank.plan.limits,
        bands=extractor.num_mel_bins,
        use_power=layout.use_power,
        use_log=layout.use_log,
        matrix=matrix,
        cepstra=len(matrix),
        first_band=int(layout.energy_column == 0),
        dim=extractor.dim,
        energy_column=layout.energy_column,
        energy_row=row,
        energy_floor=floor,
    )
    return MelFeatures(FramePlan.of(extractor), plan)


@per_thread
def _spectra_reader(extractor: FusedExtractor) -> Callable[..., None]:
    mel = _reader(extractor).mel
    return _from_spectra.bound(extractor.fft_size // 2 + 1, mel, empty_blocks(1, mel.dim + mel.bands))
