"""From samples to MFCCs or a filter bank in one call, a block at a time, so that nothing leaves the first-level cache.

No block is seen outside the kernel, so its width is free: that of the CPU's registers, or one frame for a live stream.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from ctypes import c_int64, c_void_p
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import EPSILON, empty_blocks, project_block, scatter_block
from kaldi_robust.dsp.elementary import log
from kaldi_robust.dsp.filterbank import sum_bands
from kaldi_robust.dsp.mel import MelOptions
from kaldi_robust.dsp.spectrum import FramePlan, Framer, store_bins, transform_block
from kaldi_robust.features.extractor import Extractor
from kaldi_robust.native.cache import register_lanes
from kaldi_robust.native.kernel import Kernel, address_of
from kaldi_robust.native.lanes import LANES, FloatRows, Floats, Ints, maximum, sqrt

_RUN_SAMPLES = 1 << 17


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


def _mel_features(
    samples: Floats,
    out: Floats,
    work: FloatRows,
    frames: int,
    first_frame: int,
    seed: int,
    plan: FramePlan,
    mel: MelPlan,
) -> None:
    energies, bins = work[plan.work_rows :], work[plan.work_rows + 2 :]
    feats = bins[plan.size // 2 + 1 :]
    bands = feats[mel.dim :] if mel.cepstra else feats[mel.first_band :]
    for first in range(0, frames, LANES):
        transform_block(samples[first * plan.shift :], frames - first, first_frame + first, seed, plan, work, energies)
        store_bins(work, plan.size, plan.positions, plan.turns, False, bins)
        if not mel.use_power:
            for k in range(plan.size // 2 + 1):
                bins[k] = sqrt(bins[k])
        sum_bands(mel.weights, mel.limits, mel.bands, bins, bands)
        if mel.use_log:
            for band in range(mel.bands):
                bands[band] = log(maximum(bands[band], EPSILON))
        project_block(mel.matrix, mel.cepstra, mel.bands, bands, feats)
        if mel.energy_column >= 0:
            feats[mel.energy_column] = log(maximum(energies[mel.energy_row], mel.energy_floor))
        scatter_block(out[first * mel.dim :], feats, mel.dim, frames - first)


@cache
def _kernel(width: int) -> Kernel[...]:
    return Kernel(_mel_features, width)


class MelFeatures:
    """The kernel for one set of options. Threads may share it."""

    def __init__(self, plan: FramePlan, mel: MelPlan) -> None:
        self.plan, self.mel = plan, mel
        # The dither's generator waits on itself, so it gains from two registers of frames at a time.
        self._width = LANES if plan.dither else register_lanes()
        self._run = LANES * max(1, _RUN_SAMPLES // (LANES * plan.shift))

    def work(self, width: int) -> Array:
        rows = self.plan.work_rows + self.plan.size // 2 + 3 + self.mel.dim + self.mel.bands
        return empty_blocks(1, -(-rows * width // LANES))

    @cached_property
    def _call(self) -> tuple[Callable[..., None], list[Any]]:
        return _kernel(self._width).with_last(self.plan, self.mel)

    def __call__(self, framer: Framer) -> Array:
        """The (frames, dim) features of the complete frames that the framer has left."""
        feats, work, filled = (
            np.empty((framer.complete - framer.done, self.mel.dim), np.float32),
            self.work(self._width),
            0,
        )
        while filled < len(feats):
            first, count, span = framer.take(self._run)
            pointers = [c_void_p(address_of(array)) for array in (span, feats[filled:], work)]
            function, last = self._call
            function(*pointers, c_int64(count), c_int64(first), c_int64(framer.seed), *last)
            filled += count
        return feats


class LiveMelFeatures:
    """The same for one stream. A single frame, as chunks of 10 ms give, goes through buffers that are set up once."""

    def __init__(self, many: MelFeatures) -> None:
        self._many, self._first, self._seed = many, c_int64(), c_int64()
        self._span, self._out = np.empty(many.plan.length, np.float32), np.empty((1, many.mel.dim), np.float32)
        self._work = many.work(1)

    @cached_property
    def _call(self) -> Callable[[], None]:
        pointers = [c_void_p(address_of(array)) for array in (self._span, self._out, self._work)]
        function, last = _kernel(1).with_last(self._many.plan, self._many.mel)
        return partial(function, *pointers, c_int64(1), self._first, self._seed, *last)

    def __call__(self, framer: Framer) -> Array:
        if framer.complete - framer.done != 1:
            return self._many(framer)
        self._first.value, self._seed.value = framer.done, framer.seed
        self._span[...] = framer.take_one()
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

    def frame_reader(self, live: bool = False) -> MelFeatures | LiveMelFeatures:
        return LiveMelFeatures(_reader(self)) if live else _reader(self)


@lru_cache(maxsize=64)
def _reader(extractor: FusedExtractor) -> MelFeatures:
    bank, (row, floor), layout = extractor.mel_bank, extractor.energy_source, extractor._mel_layout()
    matrix = np.empty((0, 1), np.float32) if layout.matrix is None else layout.matrix.copy()
    plan = MelPlan(
        weights=bank.packed,
        limits=bank.limits,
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
