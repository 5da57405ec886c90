"""What `Mfcc` and `Fbank` share: they compute their features with the kernel of `mel_kernel.py`."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import count_blocks
from kaldi_robust.dsp.dither import utterance_seed
from kaldi_robust.dsp.lazy import Signal
from kaldi_robust.dsp.mel import MelOptions
from kaldi_robust.dsp.spectrum import FramePlan, Spectra
from kaldi_robust.features.extractor import Extractor
from kaldi_robust.features.mel_kernel import NO_ENERGY, RUN_SAMPLES, LiveMelFeatures, MelFeatures, MelPlan
from kaldi_robust.native.kernel import per_thread
from kaldi_robust.native.lanes import LANES


class MelLayout(NamedTuple):
    """How an extractor makes its columns of the mel energies."""

    use_energy: bool
    energy_last: bool
    """Whether the energy, if it is used, is the last column and not the first."""
    matrix: Array | None = None
    """The (cepstra, bands) matrix, or None for a filter bank."""
    use_power: bool = True
    use_log: bool = True


class MelBankExtractor(Extractor, MelOptions):
    """An extractor whose features come from one kernel, without spectra in between."""

    @property
    @abstractmethod
    def mel_layout(self) -> MelLayout:
        """What the kernel is to do with the mel energies."""

    def from_signal(self, signal: Signal, key: str) -> Array:
        is_pcm = isinstance(signal, np.ndarray) and signal.dtype == np.int16 and signal.flags.c_contiguous
        frames_lie_inside = self.snip_edges and len(signal) >= self.frame_samples
        if not (is_pcm and frames_lie_inside and self.shift_samples < RUN_SAMPLES):
            return super().from_signal(signal, key)
        seed = utterance_seed(self.seed, key) if self.dither else 0
        return self._centered(_reader(self).from_pcm(np.asarray(signal), seed))

    def from_run(self, spectra: Spectra) -> Array:
        blocks = count_blocks(spectra.frames)
        bins = self.fft_size // 2 + 1
        if spectra.bins.shape != (blocks, bins, LANES) or spectra.energies.shape != (blocks, 2, LANES):
            raise ValueError(f"spectra of shape {spectra.bins.shape} are not {spectra.frames} frames of {bins} bins")
        feats = np.empty((spectra.frames, self.dim), np.float32)
        _spectra_reader(self)(spectra.bins, spectra.energies, spectra.frames, feats)
        return feats

    def frame_reader(self, live: bool = False) -> MelFeatures | LiveMelFeatures:
        return LiveMelFeatures(_reader(self)) if live else _reader(self)


def _mel_plan(extractor: MelBankExtractor) -> MelPlan:
    layout = extractor.mel_layout
    bank = extractor.mel_bank.plan
    matrix = np.empty((0, 1), np.float32) if layout.matrix is None else layout.matrix.copy()
    energy_row, energy_floor = extractor.energy_source
    if not layout.use_energy:
        energy_column = NO_ENERGY
    elif layout.energy_last:
        energy_column = extractor.dim - 1
    else:
        energy_column = 0
    return MelPlan(
        weights=bank.weights,
        limits=bank.limits,
        bands=bank.bands,
        use_power=layout.use_power,
        use_log=layout.use_log,
        matrix=matrix,
        cepstra=len(matrix),
        first_band=1 if energy_column == 0 else 0,
        dim=extractor.dim,
        energy_column=energy_column,
        energy_row=energy_row,
        energy_floor=energy_floor,
    )


@lru_cache(maxsize=64)
def _reader(extractor: MelBankExtractor) -> MelFeatures:
    """The extractor's kernel. It is kept here and not in the extractor, which must stay fit to be pickled."""
    return MelFeatures(FramePlan.of(extractor), _mel_plan(extractor))


@per_thread
def _spectra_reader(extractor: MelBankExtractor) -> Callable[..., None]:
    return _reader(extractor).new_spectra_reader()
