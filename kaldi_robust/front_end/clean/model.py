"""All that the combined method knows about the clean training audio."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.pitch import frame_pitches, typical_pitch
from kaldi_robust.dsp.signal import as_signal
from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.estimator.description import Description
from kaldi_robust.estimator.weights import BUILTIN, EstimatorName, Weights, builtin_name, load_weights
from kaldi_robust.features.deltas import add_deltas
from kaldi_robust.features.mfcc import Mfcc
from kaldi_robust.front_end.clean.bands import BandAnalysis
from kaldi_robust.front_end.clean.degradation import Degrader
from kaldi_robust.front_end.clean.evidence import Variety, equalized, mismatch
from kaldi_robust.front_end.clean.fusion import INPUTS_PER_BAND, Example, train_fusion
from kaldi_robust.front_end.clean.vts import VtsModel
from kaldi_robust.front_end.features.options import FEATURE_TYPES, MelExtractor, feature_type
from kaldi_robust.models.gmm import DiagGmm
from kaldi_robust.models.gmm_training import train_gmm
from kaldi_robust.models.network import Network
from kaldi_robust.options import Options, keywords, option
from kaldi_robust.papers.heq.stats import HeqStats
from kaldi_robust.record import Record, Settings

Signals = Iterable[tuple[str, Array]]
"""One speaker's keys and checked signals."""

_LEAST_FRAMES = 1000
_SPEAKER_FRAMES = 6000  # more of one speaker is treated as another, so that a sample of the corpus has many voices
_FREE_OPTIONS = {"dither", "seed", "allow_downsample", "allow_upsample", "max_feature_vectors", "subtract_mean"}
_GMM_ARRAYS = ("weights", "means", "variances")


def settings_of(extractor: MelExtractor) -> Settings:
    """The options that a clean model depends on. A warp belongs to a speaker, not to the model."""
    kind = feature_type(extractor)
    names = [f.name for f in fields(FEATURE_TYPES[kind]) if f.name not in _FREE_OPTIONS and "warp" not in f.name]
    return {"feature_type": kind} | {name: getattr(extractor, name) for name in names}


@dataclass(frozen=True, kw_only=True)
class CleanModelOptions(Options):
    """The time that an estimate takes follows these, not the size of the corpus."""

    estimator: str = option("", "File of the estimator that the model is to use, or v1; the default is the newest")
    num_gaussians: int = option(256, "Size of the mixtures for VTS and for choosing warps", minimum=1, maximum=4096)
    train_steps: int = option(600, "Steps of 2,048 frames that train the fusion network", minimum=1)
    max_frames: int = option(
        400_000, "Use a random sample of about this many frames, if there are more", minimum=_SPEAKER_FRAMES
    )


class _Voice(NamedTuple):
    """Speech of one speaker, with a random tag."""

    tag: float
    stretches: list[Array]
    pitches: list[Array]


def _sample(speakers: Iterable[Signals], analysis: BandAnalysis, limit: int, rng: np.random.Generator) -> list[_Voice]:
    """The usable speech. Once there is too much, the voices with the highest tags go."""
    kept: list[_Voice] = []
    frames = 0
    for signals in speakers:
        room = 0
        for key, signal in signals:
            bands = analysis.log_bands(signal, key)
            if (usable := analysis.usable_frames(bands)) is None:
                continue
            stretches = analysis.stretches(bands[usable])
            for stretch, samples in zip(stretches, np.array_split(signal, len(stretches)), strict=True):
                if room <= 0:
                    while frames > limit:
                        frames -= sum(map(len, kept.pop(int(np.argmax([voice.tag for voice in kept]))).stretches))
                    kept.append(_Voice(rng.random(), [], []))
                    room = _SPEAKER_FRAMES
                kept[-1].stretches.append(stretch.copy())
                kept[-1].pitches.append(frame_pitches(samples, analysis.mfcc.sample_frequency))
                room, frames = room - len(stretch), frames + len(stretch)
    if frames < _LEAST_FRAMES:
        raise InputError(f"a clean model needs {_LEAST_FRAMES} frames of speech or more, not {frames}; give more audio")
    return kept


@dataclass(frozen=True, eq=False)
class CleanModel:
    """Make one with `estimate`. Its features are the statics of `BandAnalysis`, with deltas and double deltas.

    >>> model = kr.CleanModel.estimate([{"a1": np.tile(samples, 6)}], num_gaussians=8, train_steps=2)
    >>> kr.robust_feats({"b1": samples}, clean_model=model)["b1"].shape
    (198, 13)
    """

    KIND: ClassVar[str] = "clean-model"
    VERSION: ClassVar[int] = 3

    settings: Settings
    pitch: float
    """That of the average training speaker, in Hz."""
    mean: Array
    """The mean of the statics, which all else is free of."""
    vts: VtsModel
    network: Network
    histogram: HeqStats
    ubm: DiagGmm
    """A mixture over the cepstra and their deltas, against which warps are chosen."""
    variety: Variety | None
    """How much the training speakers differ. Without it, the stages always act."""
    estimator: Weights | None = None
    """What the audio passes through before the stages, if anything."""

    def weights_for(self, name: str) -> Weights | None:
        """The model's estimator. A `name` that was asked for must be that one."""
        if name and not (self.estimator and self.estimator.fingerprint == load_weights(name).fingerprint):
            own = (builtin_name(self.estimator) or "one from another file") if self.estimator else "none"
            raise OptionError(
                f"a clean model uses the estimator that it was made with, which is {own}, not '{name}'; "
                "drop --estimator, or make the model again with it"
            )
        return self.estimator

    @classmethod
    def estimate(
        cls,
        speakers: Iterable[Mapping[str, ArrayLike]],
        extractor: MelExtractor | None = None,
        *,
        full_scale: float | None = None,
        num_gaussians: int = CleanModelOptions.num_gaussians,
        train_steps: int = CleanModelOptions.train_steps,
        max_frames: int = CleanModelOptions.max_frames,
        estimator: EstimatorName = CleanModelOptions.estimator,
    ) -> CleanModel:
        """From the samples of each speaker's utterances by key. The keywords are options of `est-clean-model`."""
        signals = (((key, as_signal(x, full_scale)) for key, x in utterances.items()) for utterances in speakers)
        return cls.from_signals(
            signals, extractor or Mfcc(), CleanModelOptions(**keywords(CleanModelOptions, locals()))
        )

    @classmethod
    def from_signals(
        cls, speakers: Iterable[Signals], extractor: MelExtractor, options: CleanModelOptions
    ) -> CleanModel:
        settings, weights = settings_of(extractor), load_weights(options.estimator)
        analysis, rng = BandAnalysis(extractor), np.random.default_rng(extractor.seed % 2**64)
        voices = _sample(speakers, analysis, options.max_frames, rng)
        log_pitches = np.array([np.log(typical_pitch(voice.pitches)) for voice in voices])
        sample = [voice.stretches for voice in voices]
        pooled = [np.concatenate(stretches) for stretches in sample]
        means = [analysis.statics(bands).mean(axis=0) for bands in pooled]
        examples = [
            [Example(np.exp(bands[:, 1:]), add_deltas(analysis.statics(bands) - mean)) for bands in stretches]
            for stretches, mean in zip(sample, means, strict=True)
        ]
        vts = VtsModel.estimate([bands[:, 1:] for bands in pooled], options.num_gaussians, rng)
        speech = np.concatenate([each.powers / each.powers.mean() for speaker in examples for each in speaker])
        network = train_fusion(examples, vts, Degrader(analysis, speech, rng), options.train_steps, rng)
        feats = np.concatenate([each.target for speaker in examples for each in speaker])
        ubm = train_gmm(without_energy(feats), options.num_gaussians, rng)
        mean = np.average(means, axis=0, weights=[len(bands) for bands in pooled]).astype(np.float32)
        histogram = HeqStats.estimate(feats)
        targets = (np.concatenate([each.target for each in speaker]) for speaker in examples)
        variety = Variety.of(log_pitches, [mismatch(each, equalized(each, histogram), histogram) for each in targets])
        model = cls(settings, float(np.exp(log_pitches.mean())), mean, vts, network, histogram, ubm, variety, weights)
        return cls.from_record(model.to_record(), cls.VERSION)  # rounded as a stored one is

    def to_record(self) -> Record:
        arrays = {"pitch": np.array([self.pitch]), "mean": self.mean, "vts.loud": self.vts.loud}
        for prefix, gmm in (("vts", self.vts.gmm), ("ubm", self.ubm)):
            arrays |= {f"{prefix}.{name}": getattr(gmm, name).astype(np.float32) for name in _GMM_ARRAYS}
        arrays |= {f"network.{index}": layer for index, layer in enumerate(self.network.layers)}
        arrays |= {"variety": np.array(self.variety)} if self.variety else {}
        estimator = _estimator_record(self.estimator)
        return Record(
            {**arrays, **self.histogram.to_record().arrays, **estimator.arrays}, {**self.settings, **estimator.settings}
        )

    @classmethod
    def from_record(cls, record: Record, version: int) -> CleanModel:
        settings = {"feature_type": "mfcc", **record.settings}  # version 1 knew no other
        estimator = _estimator_from(
            settings.pop("estimator") if version > 2 else ("", "v1")[version - 1], record.arrays
        )
        arrays, bands = record.arrays, settings["num_mel_bins"]
        statics = int(settings["num_ceps"] if settings["feature_type"] == "mfcc" else bands) + 1
        variety = Variety(*map(float, arrays["variety"])) if "variety" in arrays else None
        gmm, ubm = (DiagGmm(*(arrays[f"{prefix}.{name}"] for name in _GMM_ARRAYS)) for prefix in ("vts", "ubm"))
        network = Network([array for name, array in arrays.items() if name.startswith("network.")])
        mean, loud = arrays["mean"].astype(np.float32), arrays["vts.loud"].astype(np.float32)
        histogram, pitch = HeqStats.from_record(record, 1), float(arrays["pitch"].item())
        shapes = [(0, INPUTS_PER_BAND * gmm.dim), *(layer.shape for layer in network.layers), (3 * statics + 1, 0)]
        if (
            (gmm.dim, loud.shape, mean.shape) != (bands, (bands,), (statics,))
            or (histogram.dim, ubm.dim) != (3 * statics, 3 * statics - 3)
            or any(len(after) != 2 or after[0] != before[1] + 1 for before, after in pairwise(shapes))
            or not (gmm.weights.all() and pitch > 0 and min(variety or [0]) >= 0)
        ):
            raise InputError("the parts of the clean model do not fit together")
        return cls(settings, pitch, mean, VtsModel(gmm, loud), network, histogram, ubm, variety, estimator)


def _estimator_record(weights: Weights | None) -> Record:
    """A built-in estimator is named. Any other goes into the model whole, which then needs no second file."""
    name = builtin_name(weights) if weights else ""
    if name or not weights:
        return Record({}, {"estimator": name})
    arrays = {f"estimator.{key}": array.astype(np.float32) for key, array in weights.arrays.items()}
    return Record(arrays, {"estimator": json.dumps(weights.description.to_json())})


def _estimator_from(setting: object, arrays: Mapping[str, Array]) -> Weights | None:
    if not str(setting).startswith("{"):
        if setting not in ("", *BUILTIN):
            raise InputError(f"they name the estimator {setting!r:.20}, which needs a later release of kaldi-robust")
        return load_weights(str(setting)) if setting else None
    description = Description.from_json(json.loads(str(setting)))
    return Weights(description, {name: arrays[f"estimator.{name}"].astype(np.float32) for name in description.arrays})


def without_energy(feats: Array) -> Array:
    """The columns that the UBM models. The energy would only repeat C0."""
    return np.ascontiguousarray(feats.reshape(len(feats), 3, -1)[:, :, :-1]).reshape(len(feats), -1)
