"""The stages of a clean model, for one speaker at a time: a warp, VTS, the fusion network, and equalisation."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.lazy import Signal
from kaldi_robust.dsp.spectrum import Spectra, short_time_spectra
from kaldi_robust.errors import OptionError, warn
from kaldi_robust.estimator.running import Estimator
from kaldi_robust.features.deltas import add_deltas
from kaldi_robust.features.fbank import Fbank
from kaldi_robust.front_end.clean.bands import BandAnalysis
from kaldi_robust.front_end.clean.evidence import beyond, equalized, mismatch
from kaldi_robust.front_end.clean.fusion import fuse
from kaldi_robust.front_end.clean.model import CleanModel, check_clean_model, settings_of
from kaldi_robust.front_end.clean.voice import AnalyzedSignal, WarpChooser
from kaldi_robust.front_end.clean.vts import compensate
from kaldi_robust.front_end.features.options import MelExtractor, RobustOptions
from kaldi_robust.front_end.features.repair import OnEstimates, Repairer
from kaldi_robust.record import require_same_settings

_NEURAL_TOLERANCE = 2.0


def _bounded(utterances: list[Array], limit: int) -> Iterator[list[Array]]:
    """The utterances as one group; or, if a long recording makes that twice the limit, cut into equal groups."""
    ends = np.cumsum([len(each) for each in utterances])
    if ends[-1] < 2 * limit:
        yield utterances
        return
    frames = np.concatenate(utterances)
    cuts = np.linspace(0, ends[-1], ends[-1] // limit + 1).astype(int)
    for start, stop in pairwise(cuts):
        inner_ends = ends[(start < ends) & (ends < stop)]
        yield np.split(frames[start:stop], inner_ends - start)


def _split_like(rows: Array, utterances: list[Array]) -> list[Array]:
    """Rows that lie end to end, cut to the lengths of those utterances."""
    return np.split(rows, np.cumsum([len(each) for each in utterances])[:-1])


def _tolerance(extractor: MelExtractor, options: RobustOptions) -> float:
    if options.tolerance >= 0:
        return options.tolerance
    for_gmm = not isinstance(extractor, Fbank) and extractor.num_ceps < extractor.num_mel_bins
    return 0 if for_gmm else _NEURAL_TOLERANCE


class Cascade:
    """Features as the clean model's speakers and microphone would have given them."""

    def __init__(self, model: CleanModel, extractor: MelExtractor, options: RobustOptions) -> None:
        check_clean_model(model)
        require_same_settings(model.settings, settings_of(extractor), "the clean model's statistics")
        if options.estimate_warp and (extractor.warp or extractor.vtln_warp != 1):
            raise OptionError("a warp is given, but one is also estimated; drop it, or use --estimate-warp=false")
        self._model = model
        self._options = options
        self._analysis = BandAnalysis(extractor)
        self._weights = model.weights_for(options.estimator)
        self._choose_warp = WarpChooser(
            model, self._analysis.fbank, lambda bands: equalized(self._compensated(bands), model.histogram)
        )
        self._warp_limit = self._mismatch_limit = 0.0
        tolerance = _tolerance(extractor, options)
        if model.variety and tolerance:
            self._warp_limit = model.variety.warp_limit(tolerance)
            self._mismatch_limit = model.variety.mismatch_limit(tolerance)

    def _spectra(self, key: str, signal: Signal, on_estimates: OnEstimates | None = None) -> Iterator[Spectra]:
        if not self._weights:
            return short_time_spectra(signal, self._analysis.fbank, key)
        estimator = Estimator(self._weights, online=False)
        return Repairer(self._analysis.fbank, key, estimator, self._options.strength, on_estimates).spectra(signal)

    def utterance(self, key: str, signal: Signal, on_estimates: OnEstimates | None = None) -> AnalyzedSignal:
        """The warp needs the spectra again. They are kept if they cost much time and little memory."""
        frames = self._analysis.fbank.num_frames(len(signal))
        spectra: Iterable[Spectra] = self._spectra(key, signal, on_estimates)
        spectra_again: Callable[[], Iterable[Spectra]] = partial(self._spectra, key, signal)
        if self._weights and self._options.estimate_warp and frames <= self._options.max_frames:
            spectra = list(spectra)
            spectra_again = spectra.copy
        bands = self._analysis.fbank.from_runs(spectra, frames)
        plain_bands = self._analysis.log_bands(signal, key) if self._weights else bands
        return AnalyzedSignal(key, signal, bands, self._analysis.usable_frames(plain_bands), spectra_again)

    def _compensated(self, utterances: list[Array]) -> Array:
        """From the bands of each utterance to mean-normalised statics and deltas, end to end."""
        analysis, options = self._analysis, self._options
        stretches = [stretch[:, 1:] for bands in utterances for stretch in analysis.stretches(bands)]
        if options.vts and options.fusion:
            return fuse(stretches, self._model.vts, self._model.network)
        bands = np.concatenate(utterances)
        if options.vts:
            estimate = compensate(stretches, self._model.vts)
            clean = np.concatenate(estimate.clean) + estimate.channel
            bands[:, 0] += np.log(analysis.signal_power(np.exp(clean)) / analysis.signal_power(np.exp(bands[:, 1:])))
            bands[:, 1:] = clean
        statics = analysis.statics(bands)
        return np.concatenate([add_deltas(part) for part in _split_like(statics - statics.mean(axis=0), utterances)])

    def _stages(self, utterances: list[Array]) -> Array:
        """`_compensated`, and then equalised as far as the evidence goes."""
        feats = self._compensated(utterances)
        if not self._options.heq:
            return feats
        target = self._model.histogram
        moved = equalized(feats, target)
        if not self._mismatch_limit:
            return moved
        share = beyond(mismatch(feats, moved, target), self._mismatch_limit)
        return np.asarray(feats + share * (moved - feats))

    def _speech_features(self, speech: list[AnalyzedSignal]) -> Iterator[tuple[str, Array]]:
        options = self._options
        warped = self._choose_warp(speech, self._warp_limit) if options.estimate_warp else None
        utterances = []
        for each in speech:
            bands = warped.from_runs(each.spectra(), len(each.bands)) if warped else each.bands
            utterances.append(bands[each.usable])
        feats = np.concatenate([self._stages(group) for group in _bounded(utterances, options.max_frames)])
        for each, rows in zip(speech, _split_like(feats, utterances), strict=True):
            yield each.key, self._analysis.features(rows, self._model.mean, options.add_deltas)

    def _plain_features(
        self, unusable: list[AnalyzedSignal], neighbours: list[AnalyzedSignal]
    ) -> Iterator[tuple[str, Array]]:
        """For utterances without speech. With deltas, they lose the mean of their `neighbours`."""
        analysis, with_deltas = self._analysis, self._options.add_deltas
        frames = np.concatenate([each.bands for each in neighbours])
        mean = analysis.statics(frames).sum(axis=0) / max(len(frames), 1)
        centre = mean if with_deltas else np.zeros_like(mean)
        for each in unusable:
            rows = add_deltas(analysis.statics(analysis.log_bands(each.signal, each.key)) - centre)
            yield each.key, analysis.features(rows, centre, with_deltas)

    def _part(self, part: list[AnalyzedSignal]) -> Iterator[tuple[str, Array]]:
        """The features of utterances that are treated together."""
        speech = [each for each in part if each.usable is not None]
        unusable = [each for each in part if each.usable is None]
        results: dict[str, Array] = {}
        if speech:
            results.update(self._speech_features(speech))
        if unusable:
            results.update(self._plain_features(unusable, speech or part))
        for each in part:
            feats = results[each.key]
            if self._analysis.extractor.subtract_mean and len(feats):
                feats = feats - feats.mean(axis=0)
            yield each.key, feats

    def speaker(self, utterances: Iterable[AnalyzedSignal]) -> Iterator[tuple[str, Array]]:
        """The features of one speaker's utterances, in their order."""
        max_frames = self._options.max_frames
        full: list[AnalyzedSignal] = []  # a part that waits for enough to follow it, so that the last is never tiny
        following: list[AnalyzedSignal] = []
        frames = 0  # in those that follow
        for utterance in utterances:
            if utterance.usable is None:
                warn(f"{utterance.key} is very short or holds no speech, so it gets plain features")
            following.append(utterance)
            frames += len(utterance.bands)
            if not full and frames >= max_frames:
                full, following = following, []
                frames = 0
            elif full and frames >= max_frames // 4:
                yield from self._part(full)
                full = []
        yield from self._part(full + following)
