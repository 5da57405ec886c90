"""Power distribution normalisation (PPDN): noisy audio in, cleaner audio out.

Noise fills the gaps in speech, and so lowers the ratio of each band's arithmetic mean power to its geometric mean.
Raising the powers to an exponent restores the ratio of clean speech. The method is from Kim and Stern, "Power
Function-Based Power Distribution Normalization Algorithm for Robust Speech Recognition".
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.lazy import Signal, joined
from kaldi_robust.errors import InputError
from kaldi_robust.options import option
from kaldi_robust.papers.ppdn.bands import BandAnalyzer, PpdnSettings, Reshaper, Run, bands_for, checked_rate
from kaldi_robust.papers.ppdn.running import MAX_EXPONENT, START_FRAMES, Tracker
from kaldi_robust.papers.ppdn.stats import PpdnStats
from kaldi_robust.papers.ppdn.weights import WIDEST_EXPONENTS, Distribution, batch_exponents
from kaldi_robust.record import require_same_settings

_KEPT_SAMPLES = 1 << 18  # spectra take about 50 bytes a sample; beyond this, they are computed twice instead


@dataclass(frozen=True, kw_only=True)
class PpdnOptions(PpdnSettings):
    """All options of the method."""

    online: bool = option(False, "Estimate from running averages, with no look-ahead after the first ten frames")
    max_exponent: int = option(
        MAX_EXPONENT, "Upper bound on the exponents; 1 leaves the audio as it is", minimum=1, maximum=MAX_EXPONENT
    )
    clip_exponents: bool = option(
        True, "In the batch form, keep the exponents from 1 to --max-exponent; the paper does so only online"
    )
    online_ratios: str = option(
        "running",
        "Clean ratios that the online form restores: as its running averages read them, or the paper's batch ones",
        choices=("running", "batch"),
    )
    limit_weights: bool = option(True, "In the online form, never amplify a power that is above the smoothed peak")
    synthesis_window: bool = option(True, "Window each frame again before overlap-add, so that its edges leave no step")


class Normalizer:
    """The method at one sample rate. Signals come from `as_signal`; results are float32 on the 16-bit scale."""

    def __init__(self, rate: float, clean: PpdnStats, options: PpdnOptions) -> None:
        rate = checked_rate(rate, options.window_length)
        if clean.sample_rate != rate:
            raise InputError(
                f"the clean statistics are for {clean.sample_rate:g} Hz, but the audio is at {rate:g} Hz; "
                "compute them from clean audio at that rate, or leave them out to use the built-in ones"
            )
        running = options.online and options.online_ratios == "running"
        wanted = {"window_length": options.window_length, "num_channels": options.num_channels}
        if running:
            wanted["forgetting_factor"] = options.forgetting_factor
        require_same_settings(asdict(clean.settings), wanted, "the clean statistics")
        self.options = options
        self.bands = bands_for(rate, options.window_length, options.num_channels)
        self.clean_ratios = clean.running_ratios if running else clean.ratios

    def __call__(self, signal: Signal) -> Array:
        """Normalise one utterance, in the form that the options choose."""
        return joined(self.pieces(signal), len(signal))

    def pieces(self, signal: Signal) -> Iterator[Array]:
        """The result of a call, in pieces of bounded size."""
        if self.options.online:
            return OnlineNormalizer(self).pieces(signal, last=True)
        return self.together([signal])[0]

    def together(self, signals: Sequence[Signal]) -> list[Iterator[Array]]:
        """The pieces of each utterance in the batch form, with one set of exponents for them all."""
        distributions = []
        runs_of_signals: list[Iterable[Run]] = []
        room = _KEPT_SAMPLES
        for signal in signals:
            if len(signal) <= room:
                room -= len(signal)
                kept = list(self._runs(signal))
                runs_of_signals.append(kept)
                distributions.append(Distribution(np.concatenate([run.powers for run in kept])))
            else:
                runs_of_signals.append(self._runs(signal))
                distributions.append(Distribution(self.bands.powers(signal)))
        least, most = (1, self.options.max_exponent) if self.options.clip_exponents else WIDEST_EXPONENTS
        exponents = batch_exponents(distributions, self.clean_ratios, most, least)
        return [
            self._reshaped(runs, distribution, exponents, len(signal))
            for signal, runs, distribution in zip(signals, runs_of_signals, distributions, strict=True)
        ]

    def _runs(self, signal: Signal) -> Iterator[Run]:
        """The runs of a whole signal. Nothing is computed or allocated before the first is asked for."""
        yield from BandAnalyzer(self.bands).runs(signal, last=True)

    def _reshaped(
        self, runs: Iterable[Run], distribution: Distribution, exponents: Array, length: int
    ) -> Iterator[Array]:
        """The audio of one signal of `length` samples, run by run, under the weights of equation 11."""
        reshaper = Reshaper(self.bands, self.options.synthesis_window)
        for spectra, _ in runs:
            first = max(min(self.bands.first_frame(spectra), len(distribution) - 1), 0)
            weights = distribution.weights(exponents, slice(first, first + spectra.frames))
            yield reshaper.samples(spectra, weights, first, length)


class OnlineNormalizer:
    """The online form over one signal that arrives in chunks. Its state does not grow with the signal."""

    def __init__(self, normalizer: Normalizer) -> None:
        options = normalizer.options
        bands = normalizer.bands
        self._analyzer = BandAnalyzer(bands)
        self._reshaper = Reshaper(bands, options.synthesis_window)
        self._tracker = Tracker(
            normalizer.clean_ratios,
            forgetting=options.forgetting_factor,
            max_exponent=options.max_exponent,
            limited=options.limit_weights,
        )
        self._waiting: list[Run] = []
        self._latest = np.empty((0, bands.channels), np.float32)  # frames that pass the end take these weights

    def pieces(self, chunk: Signal, last: bool) -> Iterator[Array]:
        """The output that this chunk completes, in pieces of bounded size."""
        for run in self._analyzer.runs(chunk, last):
            self._waiting.append(run)
            if self._tracker.frames or sum(len(waiting.powers) for waiting in self._waiting) >= START_FRAMES:
                yield from self._release()
        if last and self._waiting:
            yield from self._release()

    def process(self, chunk: Array, last: bool = False) -> Array:
        """The output that this chunk completes, in one piece, which may be empty."""
        return np.concatenate([np.empty(0, np.float32), *self.pieces(chunk, last)])

    def _release(self) -> Iterator[Array]:
        """Weight the runs that wait, and give their audio."""
        runs = self._waiting
        self._waiting = []
        first = self._tracker.frames - len(self._latest)  # the frame that row 0 of the weights belongs to
        new, _ = self._tracker.advance(np.concatenate([run.powers for run in runs]))
        weights = np.concatenate([self._latest, new])
        self._latest = weights[-1:]
        for spectra, _ in runs:
            yield self._reshaper.samples(spectra, weights, first, self._analyzer.received)
