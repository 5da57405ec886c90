"""The methods combined, for one speaker at a time: a warp, VTS, the fusion network, and histogram equalisation."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.errors import OptionError, warn
from kaldi_robust.features.deltas import add_deltas
from kaldi_robust.features.mfcc import Mfcc
from kaldi_robust.methods.heq.equalize import HeqMap
from kaldi_robust.methods.heq.stats import HeqStats
from kaldi_robust.methods.robust.bands import BandAnalysis
from kaldi_robust.methods.robust.clean_model import CleanModel, settings_of
from kaldi_robust.methods.robust.fusion import fuse
from kaldi_robust.methods.robust.voice import AnalyzedSignal, WarpChooser
from kaldi_robust.methods.robust.vts import compensate
from kaldi_robust.options import Options, option
from kaldi_robust.record import require_same_settings

_QUIET_SHARE = 0.4
_HEQ_PRIOR_FRAMES = 400  # with this many frames, equalisation goes half way


@dataclass(frozen=True, kw_only=True)
class RobustOptions(Options):
    """The stages, in their order."""

    estimate_warp: bool = option(True, "Warp each speaker's frequency axis to fit the clean model")
    vts: bool = option(True, "Remove noise and channel by vector Taylor series; false also turns off --fusion")
    fusion: bool = option(True, "Refine the result of VTS with the clean model's network")
    heq: bool = option(True, "Equalise each speaker's histograms to the clean ones")
    add_deltas: bool = option(
        False, "Write mean-normalised features with deltas, which replace the output of apply-cmvn | add-deltas"
    )
    max_frames: int = option(
        30000, "Treat a speaker in parts of about this many frames, which bounds memory", minimum=100
    )


def _bounded(utterances: list[Array], limit: int) -> Iterator[list[Array]]:
    """The utterances as one group; or, if a long recording makes that twice the limit, cut into equal groups."""
    ends = np.cumsum([len(each) for each in utterances])
    if ends[-1] < 2 * limit:
        yield utterances
        return
    frames, cuts = np.concatenate(utterances), np.linspace(0, ends[-1], ends[-1] // limit + 1).astype(int)
    for start, stop in pairwise(cuts):
        yield np.split(frames[start:stop], ends[(start < ends) & (ends < stop)] - start)


class RobustExtractor:
    """MFCCs as the clean model's speakers and microphone would have given them."""

    def __init__(self, model: CleanModel, mfcc: Mfcc, options: RobustOptions) -> None:
        require_same_settings(model.settings, settings_of(mfcc), "the clean model's statistics")
        if options.estimate_warp and (mfcc.warp or mfcc.vtln_warp != 1):
            raise OptionError("a warp is given, but one is also estimated; drop it, or use --estimate-warp=false")
        self._model, self._options, self._analysis = model, options, BandAnalysis(mfcc)
        self._choose_warp = WarpChooser(model, self._analysis.fbank, lambda b: self._equalized(self._compensated(b)))
        self._columns = self._analysis.columns(options.add_deltas)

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

    def _equalized(self, feats: Array) -> Array:
        """Long pauses would have silence mapped onto speech, so only the clean share of quiet frames is counted."""
        target = self._model.histogram
        energy = len(self._model.mean) - 1
        counted = feats[:, energy] >= np.interp(_QUIET_SHARE, target.levels, target.quantiles[energy])
        quiet = np.flatnonzero(~counted)
        wanted = min(len(quiet), 1 + int(counted.sum() * _QUIET_SHARE / (1 - _QUIET_SHARE)))
        counted[quiet[np.linspace(0, len(quiet) - 1, wanted).astype(int)]] = True
        trust = np.float32(counted.sum() / (counted.sum() + _HEQ_PRIOR_FRAMES))
        return np.asarray(feats + trust * (HeqMap(HeqStats.estimate(feats[counted]), target)(feats) - feats))

    def _part(self, part: list[AnalyzedSignal]) -> Iterator[tuple[str, Array]]:
        analysis, options = self._analysis, self._options
        speech = [utterance for utterance in part if utterance.usable is not None]
        results: dict[str, Array] = {}
        if speech:
            fbank = self._choose_warp(speech) if options.estimate_warp else None
            bands = [
                (analysis.log_bands(signal, key, fbank) if fbank else plain)[usable]
                for key, signal, plain, usable in speech
            ]
            stages = map(self._compensated, _bounded(bands, options.max_frames))
            feats = np.concatenate([self._equalized(each) if options.heq else each for each in stages])
            if not options.add_deltas:
                feats = feats[:, : len(self._model.mean)] + self._model.mean
            ends = np.cumsum([len(each) for each in bands])
            results = dict(zip((each.key for each in speech), np.split(feats, ends[:-1]), strict=True))
        fallbacks = {key: analysis.statics(plain) for key, _, plain, usable in part if usable is None}
        if fallbacks and options.add_deltas:
            frames = np.concatenate([each.bands for each in speech or part])
            mean = analysis.statics(frames).sum(axis=0) / max(len(frames), 1)
            fallbacks = {key: add_deltas(statics - mean) for key, statics in fallbacks.items()}
        results |= fallbacks
        for key, *_ in part:
            feats = results[key].take(self._columns, axis=1)
            yield key, feats - feats.mean(axis=0) if analysis.mfcc.subtract_mean and len(feats) else feats

    def __call__(self, signals: Iterable[tuple[str, Array]]) -> Iterator[tuple[str, Array]]:
        """The features of one speaker's checked signals, in their order."""
        waiting: list[AnalyzedSignal] = []
        frames = cut = cut_frames = 0
        for key, signal in signals:
            bands = self._analysis.log_bands(signal, key)
            waiting.append(AnalyzedSignal(key, signal, bands, self._analysis.usable_frames(bands)))
            if waiting[-1].usable is None:
                warn(f"{key} is very short or holds no speech, so it gets plain features")
            frames += len(bands)
            if not cut and frames >= self._options.max_frames:
                cut, cut_frames = len(waiting), frames
            elif cut and frames - cut_frames >= self._options.max_frames // 4:  # so the last part is never tiny
                yield from self._part(waiting[:cut])
                waiting, frames, cut = waiting[cut:], frames - cut_frames, 0
        yield from self._part(waiting)
