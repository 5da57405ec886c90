"""What all extractors share. An extractor is its own set of options, and is called on samples."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import EPSILON, floored_log, from_blocks
from kaldi_robust.dsp.framing import FrameOptions
from kaldi_robust.dsp.lazy import Signal
from kaldi_robust.dsp.signal import as_signal, at_sample_frequency
from kaldi_robust.dsp.spectrum import Framer, Spectra
from kaldi_robust.options import option


@dataclass(frozen=True, kw_only=True)
class Extractor(FrameOptions, ABC):
    """Features that are a function of each frame's spectrum."""

    _GROUP = "Features"
    _WINDOWED_ENERGY_FLOOR: ClassVar[float] = EPSILON

    energy_floor: float = option(0.0, "Least value of the energy, before its logarithm", maximum=1e38)
    raw_energy: bool = option(True, "Measure energy before pre-emphasis and the window, not after")
    subtract_mean: bool = option(False, "Subtract each utterance's mean from its features")

    @property
    @abstractmethod
    def dim(self) -> int:
        """The number of columns."""

    @abstractmethod
    def from_spectra(self, spectra: Spectra) -> Array:
        """The features of these spectra, as blocks of `dim` rows. The spectra are left as they were."""

    @property
    def packed_spectra(self) -> bool:
        """Whether `from_spectra` takes the complex bins, not their powers."""
        return False

    @property
    def energy_source(self) -> tuple[int, float]:
        """The row of `Spectra.energies` to use, and the floor under it."""
        if self.raw_energy:
            return 0, max(EPSILON, self.energy_floor)
        return 1, max(self._WINDOWED_ENERGY_FLOOR, self.energy_floor)

    def log_energy(self, spectra: Spectra) -> Array:
        """The floored logarithm of each frame's energy, as (blocks, LANES)."""
        row, floor = self.energy_source
        return floored_log(spectra.energies[:, row].copy(), floor)

    def frame_reader(self, live: bool = False) -> Callable[[Framer], Array]:
        """The function from a framer to the features of the complete frames that it has left.

        A `live` one belongs to a single stream, and may be quicker on a frame at a time.
        """
        return lambda framer: self._stacked(framer.spectra(), framer.complete - framer.done)

    def __call__(
        self, samples: ArrayLike, *, sample_rate: float | None = None, full_scale: float | None = None, key: str = ""
    ) -> Array:
        """The (frames, dim) float32 features of one channel of audio.

        `sample_rate` is the audio's, if it may differ from `sample_frequency`. `full_scale` is 1 for samples
        within ±1 and 32768 for the 16-bit scale; only int16 samples may omit it. `key` seeds the dither, as an
        utterance's key does in the programs.
        """
        signal = at_sample_frequency(as_signal(samples, full_scale), sample_rate, self)
        return self.from_signal(signal, key)

    def from_signal(self, signal: Signal, key: str) -> Array:
        """The (frames, dim) features of a signal that is already checked, and at the right scale and rate."""
        framer = Framer(self, key, self.packed_spectra)
        framer.add(signal, last=True)
        return self._centered(self.frame_reader()(framer))

    def from_runs(self, runs: Iterable[Spectra], frames: int) -> Array:
        """The features of an utterance of that many frames, from all its spectra."""
        return self._centered(self._stacked(runs, frames))

    def from_run(self, spectra: Spectra) -> Array:
        """The (frames, dim) features of some frames, whose spectra are used up."""
        return self._stacked([spectra] if spectra.frames else [], spectra.frames)

    def _stacked(self, runs: Iterable[Spectra], frames: int) -> Array:
        """The (frames, dim) features of runs of spectra that have that many frames in all."""
        feats = np.empty((frames, self.dim), np.float32)
        filled = 0
        for spectra in runs:
            from_blocks(self.from_spectra(spectra), feats[filled : filled + spectra.frames])
            filled += spectra.frames
        return feats

    def _centered(self, feats: Array) -> Array:
        """An utterance's features, from which their mean is subtracted in place if the options say so."""
        if self.subtract_mean and len(feats):
            feats -= feats.mean(axis=0, dtype=np.float64)
        return feats
