"""Power distribution normalisation (PPDN): noisy audio in, cleaner audio out.

Noise fills the gaps in speech, and so lowers the ratio of each band's arithmetic mean power to its geometric mean.
Raising the powers to an exponent restores the ratio of clean speech. The method is from Kim and Stern, "Power
Function-Based Power Distribution Normalization Algorithm for Robust Speech Recognition".
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.lazy import Signal, joined
from kaldi_robust.errors import warn
from kaldi_robust.options import option
from kaldi_robust.papers.ppdn.bands import BandAnalyzer, PpdnSettings, Reshaper, Run, bands_for
from kaldi_robust.papers.ppdn.running import MAX_EXPONENT, START_FRAMES, Tracker
from kaldi_robust.papers.ppdn.stats import PpdnStats
from kaldi_robust.papers.ppdn.weights import WIDEST_EXPONENTS, Distribution, batch_exponents
from kaldi_robust.record import require_same_settings

_KEPT_SAMPLES = 1 << 18  # spectra take about 50 bytes a sample; beyond this, they are computed twice instead


@dataclass(frozen=True, kw_only=True)
class PpdnOptions(PpdnSettings):
    """All options of the method."""

    online: bool = option(False, "Estimate from running averages, with no look-ahead after the first ten frames")
    min_frames: int = option(
        30,
        "Audio with fewer frames of 10 ms is left as it is; the online form needs ten at most",
        minimum=2,
        maximum=1000,
    )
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


def _warn_of_few_frames(frames: int, least: int) -> None:
    warn(
        f"the audio is left as it is, since it has {frames} frames of sound and needs {least}: "
        "in so few, speech cannot be told from noise; cut utterances with a pause at each end"
    )


class _Analysis(NamedTuple):
    """One signal, as the batch form has measured it."""

    runs: Iterable[Run]
    distribution: Distribution
    length: int


class Normalizer:
    """The method at one sample rate. Signals come from `as_signal`; results are float32 on the 16-bit scale."""

    def __init__(self, clean: PpdnStats, options: PpdnOptions, weak: Array | bool = False) -> None:
        """The rate is that of `clean`. In its `weak` channels, no exponent is under 1."""
        running = options.online and options.online_ratios == "running"
        wanted = {"window_length": options.window_length, "num_channels": options.num_channels}
        if running:
            wanted["forgetting_factor"] = options.forgetting_factor
        require_same_settings(asdict(clean.settings), wanted, "the clean statistics")
        self.options = options
        self.rate = clean.sample_rate
        self._weak = weak
        self.bands = bands_for(self.rate, options.window_length, options.num_channels)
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
        analyses = []
        room = _KEPT_SAMPLES
        for signal in signals:
            keep = len(signal) <= room
            if keep:
                room -= len(signal)
            analyses.append(self._analysis(signal, keep))
        exponents = self.exponents([analysis.distribution for analysis in analyses])
        return [self._reshaped(analysis, exponents) for analysis in analyses]

    def raised(self, signal: Signal, exponents: Array) -> Iterator[Array]:
        """The pieces of one utterance in the batch form, with exponents that were found before."""
        return self._reshaped(self._analysis(signal, keep=len(signal) <= _KEPT_SAMPLES), exponents)

    def exponents(self, utterances: Sequence[Distribution]) -> Array:
        """The batch form's exponent of each channel, for those utterances together."""
        frames = max(utterance.counts.max() for utterance in utterances)
        if frames < self.options.min_frames:
            is_silence = not frames and any(map(len, utterances))
            if not is_silence:
                _warn_of_few_frames(frames, self.options.min_frames)
            return np.ones(self.bands.channels)
        if self.options.clip_exponents:
            return batch_exponents(utterances, self.clean_ratios, self.options.max_exponent)
        return self._unclipped_exponents(utterances)

    def _unclipped_exponents(self, utterances: Sequence[Distribution]) -> Array:
        """An exponent under 1 lifts the pauses, and one near 0 makes them as loud as the speech."""
        least, most = WIDEST_EXPONENTS
        exponents = batch_exponents(utterances, self.clean_ratios, most, least)
        is_wrong = (exponents <= least) | ((exponents < 1) & self._weak)
        if is_wrong.any():
            warn(
                f"{is_wrong.sum()} of the {len(is_wrong)} bands are left as they are, since their clean ratios are so "
                "far below the audio's that --clip-exponents=false would drown them in noise; use clean statistics "
                "of speech like this, or drop that option"
            )
        return np.where(is_wrong, 1.0, exponents)

    def _analysis(self, signal: Signal, keep: bool) -> _Analysis:
        """Measure a signal. Unless its spectra are to be kept, they are computed again when they are needed."""
        if not keep:
            return _Analysis(self._runs(signal), Distribution(self.bands.powers(signal)), len(signal))
        runs = list(self._runs(signal))
        return _Analysis(runs, Distribution(np.concatenate([run.powers for run in runs])), len(signal))

    def _runs(self, signal: Signal) -> Iterator[Run]:
        """The runs of a whole signal. Nothing is computed or allocated before the first is asked for."""
        yield from BandAnalyzer(self.bands).runs(signal, last=True)

    def _reshaped(self, analysis: _Analysis, exponents: Array) -> Iterator[Array]:
        """The audio of one signal, run by run, under the weights of equation 11."""
        runs, distribution, length = analysis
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
        self._least_frames = min(options.min_frames, START_FRAMES)  # to wait for more would delay every stream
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
            if self._tracker.frames or self._frames_waiting() >= START_FRAMES:
                yield from self._release()
        if not (last and self._waiting):
            return
        if self._frames_waiting() >= self._least_frames:
            yield from self._release()
        else:
            yield from self._release_unchanged()

    def process(self, chunk: Array, last: bool = False) -> Array:
        """The output that this chunk completes, in one piece, which may be empty."""
        return np.concatenate([np.empty(0, np.float32), *self.pieces(chunk, last)])

    def _frames_waiting(self) -> int:
        return sum(len(run.powers) for run in self._waiting)

    def _release_unchanged(self) -> Iterator[Array]:
        """Give the audio of a signal that has ended before it had enough frames."""
        if self._analyzer.received:
            _warn_of_few_frames(self._frames_waiting(), self._least_frames)
        no_weights = self._latest[:0]
        for spectra, _ in self._waiting:
            yield self._reshaper.samples(spectra, no_weights, 0, self._analyzer.received)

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
