"""All that the combined method knows about the clean training audio."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.pitch import typical_pitch
from kaldi_robust.dsp.signal import as_signal
from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.estimator.description import Description
from kaldi_robust.estimator.weights import BUILTIN, EstimatorName, Weights, builtin_name, load_weights
from kaldi_robust.features.deltas import add_deltas
from kaldi_robust.features.mfcc import Mfcc
from kaldi_robust.front_end.clean.bands import BandAnalysis
from kaldi_robust.front_end.clean.evidence import Variety, equalized, mismatch
from kaldi_robust.front_end.clean.fusion import INPUTS_PER_BAND
from kaldi_robust.front_end.clean.fusion_training import Example, train_fusion
from kaldi_robust.front_end.clean.sampling import VOICE_FRAMES, Signals, sample_voices
from kaldi_robust.front_end.clean.vts import VtsModel
from kaldi_robust.front_end.features.options import FEATURE_TYPES, MelExtractor, feature_type
from kaldi_robust.models.gmm import DiagGmm
from kaldi_robust.models.gmm_training import train_gmm
from kaldi_robust.models.network import Network
from kaldi_robust.options import Options, keywords, option
from kaldi_robust.papers.heq.stats import HeqStats
from kaldi_robust.record import Record, Settings

_FREE_OPTIONS = {"dither", "seed", "allow_downsample", "allow_upsample", "max_feature_vectors", "subtract_mean"}
_GMM_ARRAYS = ("weights", "means", "variances")
_ESTIMATORS_BY_VERSION = {1: "", 2: "v1"}  # later versions name theirs


def settings_of(extractor: MelExtractor) -> Settings:
    """The options that a clean model depends on. A warp belongs to a speaker, not to the model."""
    kind = feature_type(extractor)
    declared = [field.name for field in fields(FEATURE_TYPES[kind])]
    names = [name for name in declared if name not in _FREE_OPTIONS and "warp" not in name]
    return {"feature_type": kind} | {name: getattr(extractor, name) for name in names}


@dataclass(frozen=True, kw_only=True)
class CleanModelOptions(Options):
    """The time that an estimate takes follows these, not the size of the corpus."""

    estimator: str = option("", "File of the estimator that the model is to use, or v1; the default is the newest")
    num_gaussians: int = option(256, "Size of the mixtures for VTS and for choosing warps", minimum=1, maximum=4096)
    train_steps: int = option(600, "Steps of 2,048 frames that train the fusion network", minimum=1)
    max_frames: int = option(
        400_000, "Use a random sample of about this many frames, if there are more", minimum=VOICE_FRAMES
    )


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
    """The pitch of the average training speaker, in Hz."""
    mean: Array
    """The mean of the statics. All other parts describe mean-normalised features."""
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
        if not name or (self.estimator and self.estimator.fingerprint == load_weights(name).fingerprint):
            return self.estimator
        own = "none"
        if self.estimator:
            own = builtin_name(self.estimator) or "one from another file"
        raise OptionError(
            f"a clean model uses the estimator that it was made with, which is {own}, not '{name}'; "
            "drop --estimator, or make the model again with it"
        )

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
        options = CleanModelOptions(**keywords(CleanModelOptions, locals()))
        signals = (_checked(utterances, full_scale) for utterances in speakers)
        return cls.from_signals(signals, extractor or Mfcc(), options)

    @classmethod
    def from_signals(
        cls, speakers: Iterable[Signals], extractor: MelExtractor, options: CleanModelOptions
    ) -> CleanModel:
        """As `estimate`, from signals that are checked already."""
        settings = settings_of(extractor)
        weights = load_weights(options.estimator)
        analysis = BandAnalysis(extractor)
        rng = np.random.default_rng(extractor.seed % 2**64)
        voices = sample_voices(speakers, analysis, options.max_frames, rng)

        # Each of these has an entry for each voice.
        log_pitches = np.array([np.log(typical_pitch(voice.pitches)) for voice in voices])
        bands = [np.concatenate(voice.stretches) for voice in voices]
        means = [analysis.statics(each).mean(axis=0) for each in bands]
        examples = [_examples(voice.stretches, mean, analysis) for voice, mean in zip(voices, means, strict=True)]

        vts = VtsModel.estimate([each[:, 1:] for each in bands], options.num_gaussians, rng)
        network = train_fusion(examples, vts, analysis.for_simulation(), options.train_steps, rng)
        feats = np.concatenate([example.target for of_voice in examples for example in of_voice])
        ubm = train_gmm(without_energy(feats), options.num_gaussians, rng)
        histogram = HeqStats.estimate(feats)
        model = cls(
            settings=settings,
            pitch=float(np.exp(log_pitches.mean())),
            mean=np.average(means, axis=0, weights=[len(each) for each in bands]).astype(np.float32),
            vts=vts,
            network=network,
            histogram=histogram,
            ubm=ubm,
            variety=Variety.of(log_pitches, [_mismatch_of(of_voice, histogram) for of_voice in examples]),
            estimator=weights,
        )
        return cls.from_record(model.to_record(), cls.VERSION)  # rounded as a stored one is

    def to_record(self) -> Record:
        arrays = {"pitch": np.array([self.pitch]), "mean": self.mean, "vts.loud": self.vts.loud}
        arrays |= _gmm_arrays("vts", self.vts.gmm)
        arrays |= _gmm_arrays("ubm", self.ubm)
        arrays |= {f"network.{index}": layer for index, layer in enumerate(self.network.layers)}
        if self.variety:
            arrays["variety"] = np.array(self.variety)
        arrays |= self.histogram.to_record().arrays
        estimator = _estimator_record(self.estimator)
        return Record({**arrays, **estimator.arrays}, {**self.settings, **estimator.settings})

    @classmethod
    def from_record(cls, record: Record, version: int) -> CleanModel:
        arrays = record.arrays
        settings = {"feature_type": "mfcc", **record.settings}  # version 1 knew no other
        estimator = _ESTIMATORS_BY_VERSION[version] if version in _ESTIMATORS_BY_VERSION else settings.pop("estimator")
        model = cls(
            settings=settings,
            estimator=_estimator_from(estimator, arrays),
            variety=Variety(*map(float, arrays["variety"])) if "variety" in arrays else None,
            vts=VtsModel(_gmm_from("vts", arrays), arrays["vts.loud"].astype(np.float32)),
            ubm=_gmm_from("ubm", arrays),
            network=Network([array for name, array in arrays.items() if name.startswith("network.")]),
            mean=arrays["mean"].astype(np.float32),
            histogram=HeqStats.from_record(record, 1),
            pitch=float(arrays["pitch"].item()),
        )
        if not _parts_fit(model):
            raise InputError("the parts of the clean model do not fit together")
        return model


def _checked(utterances: Mapping[str, ArrayLike], full_scale: float | None) -> Signals:
    return ((key, as_signal(samples, full_scale)) for key, samples in utterances.items())


def _examples(stretches: list[Array], mean: Array, analysis: BandAnalysis) -> list[Example]:
    """From the bands of a voice's stretches, and the mean of its statics."""
    return [Example(np.exp(bands[:, 1:]), add_deltas(analysis.statics(bands) - mean)) for bands in stretches]


def _mismatch_of(examples: list[Example], histogram: HeqStats) -> float:
    """How far equalisation would move one of the training voices."""
    feats = np.concatenate([example.target for example in examples])
    return mismatch(feats, equalized(feats, histogram), histogram)


def _parts_fit(model: CleanModel) -> bool:
    """Whether the parts of a stored model have the sizes that its settings call for, and values that can be used."""
    bands = model.settings["num_mel_bins"]
    cepstra = int(model.settings["num_ceps"] if model.settings["feature_type"] == "mfcc" else bands)
    statics = cepstra + 1
    gmm = model.vts.gmm
    return bool(
        gmm.dim == bands
        and model.vts.loud.shape == (bands,)
        and model.mean.shape == (statics,)
        and model.histogram.dim == 3 * statics
        and model.ubm.dim == 3 * cepstra
        and _layers_fit(model.network, inputs=INPUTS_PER_BAND * gmm.dim, outputs=3 * statics)
        and gmm.weights.all()
        and model.pitch > 0
        and (model.variety is None or min(model.variety) >= 0)
    )


def _layers_fit(network: Network, inputs: int, outputs: int) -> bool:
    """Whether each layer has a row for each output of the one before, and one more for its bias."""
    width = inputs
    for layer in network.layers:
        if layer.ndim != 2 or len(layer) != width + 1:
            return False
        width = layer.shape[1]
    return width == outputs


def _gmm_arrays(prefix: str, gmm: DiagGmm) -> dict[str, Array]:
    return {f"{prefix}.{name}": getattr(gmm, name).astype(np.float32) for name in _GMM_ARRAYS}


def _gmm_from(prefix: str, arrays: Mapping[str, Array]) -> DiagGmm:
    return DiagGmm(*(arrays[f"{prefix}.{name}"] for name in _GMM_ARRAYS))


def _estimator_record(weights: Weights | None) -> Record:
    """A built-in estimator is named. Any other goes into the model whole, which then needs no second file."""
    if weights is None:
        return Record({}, {"estimator": ""})
    if name := builtin_name(weights):
        return Record({}, {"estimator": name})
    arrays = {f"estimator.{key}": array.astype(np.float32) for key, array in weights.arrays.items()}
    return Record(arrays, {"estimator": json.dumps(weights.description.to_json())})


def _estimator_from(setting: object, arrays: Mapping[str, Array]) -> Weights | None:
    """The estimator that `_estimator_record` stored. The setting is empty, a name, or a description as JSON."""
    if setting == "":
        return None
    if setting in tuple(BUILTIN):
        return load_weights(str(setting))
    if not str(setting).startswith("{"):
        raise InputError(f"they name the estimator {setting!r:.20}, which needs a later release of kaldi-robust")
    description = Description.from_json(json.loads(str(setting)))
    return Weights(description, {name: arrays[f"estimator.{name}"].astype(np.float32) for name in description.arrays})


def without_energy(feats: Array) -> Array:
    """The columns that the UBM models. The energy would only repeat C0."""
    by_order = feats.reshape(len(feats), 3, -1)  # the statics, their deltas and their double deltas
    return np.ascontiguousarray(by_order[:, :, :-1]).reshape(len(feats), -1)


def check_clean_model(model: object) -> None:
    if not isinstance(model, CleanModel):
        raise OptionError(
            f"the clean model is a {type(model).__name__}; "
            "make one with CleanModel.estimate, or read a file with load_stats first"
        )
