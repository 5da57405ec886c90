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
from kaldi_robust.front_end.clean.model import CleanModel, settings_of
from kaldi_robust.front_end.clean.voice import AnalyzedSignal, WarpChooser
from kaldi_robust.front_end.clean.vts import compensate
from kaldi_robust.front_end.features.options import MelExtractor, RobustOptions
from kaldi_robust.front_end.features.repair import Repairer, Tap
from kaldi_robust.record import require_same_settings

_NEURAL_TOLERANCE = 2.0


def _bounded(utterances: list[Array], limit: int) -> Iterator[list[Array]]:
    """The utterances as one group; or, if a long recording makes that twice the limit, cut into equal groups."""
    ends = np.cumsum([len(each) for each in utterances])
    if ends[-1] < 2 * limit:
        yield utterances
        return
    frames, cuts = np.concatenate(utterances), np.linspace(0, ends[-1], ends[-1] // limit + 1).astype(int)
    for start, stop in pairwise(cuts):
        yield np.split(frames[start:stop], ends[(start < ends) & (ends < stop)] - start)


class Cascade:
    """Features as the clean model's speakers and microphone would have given them."""

    def __init__(self, model: CleanModel, extractor: MelExtractor, options: RobustOptions) -> None:
        if not isinstance(model, CleanModel):
            raise OptionError(f"the clean model is a {type(model).__name__}; read a file with load_stats first")
        require_same_settings(model.settings, settings_of(extractor), "the clean model's statistics")
        if options.estimate_warp and (extractor.warp or extractor.vtln_warp != 1):
            raise OptionError("a warp is given, but one is also estimated; drop it, or use --estimate-warp=false")
        self._model, self._options, self._analysis = model, options, BandAnalysis(extractor)
        self._weights = model.weights_for(options.estimator)
        self._choose_warp = WarpChooser(
            model, self._analysis.fbank, lambda bands: equalized(self._compensated(bands), model.histogram)
        )
        tolerance, self._warp_limit, self._mismatch_limit = options.tolerance, 0.0, 0.0
        if tolerance < 0:
            for_gmm = not isinstance(extractor, Fbank) and extractor.num_ceps < extractor.num_mel_bins
            tolerance = 0 if for_gmm else _NEURAL_TOLERANCE
        if model.variety and tolerance:
            self._warp_limit = model.variety.warp_limit(tolerance)
            self._mismatch_limit = model.variety.mismatch_limit(tolerance)

    def _spectra(self, key: str, signal: Signal, tap: Tap | None = None) -> Iterator[Spectra]:
        if not self._weights:
            return short_time_spectra(signal, self._analysis.fbank, key)
        estimator = Estimator(self._weights, online=False)
        return Repairer(self._analysis.fbank, key, estimator, self._options.strength, tap).spectra(signal, True)

    def utterance(self, key: str, signal: Signal, tap: Tap | None = None) -> AnalyzedSignal:
        """The warp needs the spectra again. They are kept if they cost much time and little memory."""
        frames = self._analysis.fbank.num_frames(len(signal))
        spectra: Callable[[], Iterable[Spectra]] = partial(self._spectra, key, signal)
        first: Iterable[Spectra] = self._spectra(key, signal, tap)
        if self._weights and self._options.estimate_warp and frames <= self._options.max_frames:
            spectra = (first := list(first)).copy
        bands = self._analysis.fbank.from_runs(first, frames)
        heard = self._analysis.log_bands(signal, key) if self._weights else bands
        return AnalyzedSignal(key, signal, bands, self._analysis.usable_frames(heard), spectra)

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
        ends = np.cumsum([len(each) for each in utterances])
        return np.concatenate([add_deltas(part) for part in np.split(statics - statics.mean(axis=0), ends[:-1])])

    def _stages(self, utterances: list[Array]) -> Array:
        feats, target = self._compensated(utterances), self._model.histogram
        if not self._options.heq:
            return feats
        moved = equalized(feats, target)
        if not self._mismatch_limit:
            return moved
        return np.asarray(feats + beyond(mismatch(feats, moved, target), self._mismatch_limit) * (moved - feats))

    def _part(self, part: list[AnalyzedSignal]) -> Iterator[tuple[str, Array]]:
        analysis, options = self._analysis, self._options
        speech = [utterance for utterance in part if utterance.usable is not None]
        results: dict[str, Array] = {}
        if speech:
            fbank = self._choose_warp(speech, self._warp_limit) if options.estimate_warp else None
            bands = [
                (fbank.from_runs(spectra(), len(plain)) if fbank else plain)[usable]
                for _, _, plain, usable, spectra in speech
            ]
            feats = np.concatenate([*map(self._stages, _bounded(bands, options.max_frames))])
            for each, rows in zip(speech, np.split(feats, np.cumsum([*map(len, bands)])[:-1]), strict=True):
                results[each.key] = analysis.features(rows, self._model.mean, options.add_deltas)
        if len(speech) < len(part):
            frames = np.concatenate([each.bands for each in speech or part])
            mean = analysis.statics(frames).sum(axis=0) / max(len(frames), 1)
            for each in part:
                if each.usable is None:
                    centre = mean if options.add_deltas else np.zeros_like(mean)
                    rows = add_deltas(analysis.statics(analysis.log_bands(each.signal, each.key)) - centre)
                    results[each.key] = analysis.features(rows, centre, options.add_deltas)
        for key, *_ in part:
            feats = results[key]
            yield key, feats - feats.mean(axis=0) if analysis.extractor.subtract_mean and len(feats) else feats

    def speaker(self, utterances: Iterable[AnalyzedSignal]) -> Iterator[tuple[str, Array]]:
        """The features of one speaker's utterances, in their order."""
        waiting: list[AnalyzedSignal] = []
        frames = cut = cut_frames = 0
        for utterance in utterances:
            waiting.append(utterance)
            if waiting[-1].usable is None:
                warn(f"{utterance.key} is very short or holds no speech, so it gets plain features")
            frames += len(waiting[-1].bands)
            if not cut and frames >= self._options.max_frames:
                cut, cut_frames = len(waiting), frames
            elif cut and frames - cut_frames >= self._options.max_frames // 4:  # so the last part is never tiny
                yield from self._part(waiting[:cut])
                waiting, frames, cut = waiting[cut:], frames - cut_frames, 0
        yield from self._part(waiting)
