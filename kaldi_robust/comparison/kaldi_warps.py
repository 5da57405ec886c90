"""Band-pass warping before a Kaldi model: the commands that estimate each speaker's warp, and then apply it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from kaldi_robust.comparison.kaldi_commands import first_pass_commands
from kaldi_robust.comparison.kaldi_input import ModelInput
from kaldi_robust.comparison.kaldi_model import KaldiModel, dim_before_lda, options_in
from kaldi_robust.comparison.papers import Plan, Situation
from kaldi_robust.comparison.scripts import OwnCall, Pipeline, Places, Script, Statistics, own
from kaldi_robust.comparison.shell import quoted
from kaldi_robust.comparison.training import Training
from kaldi_robust.io.models import read_model, read_ubm

_UBM = "final.dubm"
_UBM_TRAINING = "--num-gauss=64", "--num-iters=10", "--num-frames=50000", "--num-threads=1"


class _Ubm(NamedTuple):
    """A UBM that the recogniser already has."""

    file: Path
    pipeline_flags: Sequence[str]
    """The options that describe the way from the features to its input."""


def _lda_flags(folder: Path) -> list[str]:
    return [f"--lda-matrix={folder / 'final.mat'}", *options_in(folder / "splice_opts")]


def _pipeline_flags(model: KaldiModel) -> list[str]:
    """The options that describe a GMM's CMVN, and its deltas or its LDA, to the estimators of warps."""
    flags = []
    if not model.cmvn.means:
        flags.append("--norm-means=false")
    if model.cmvn.variances:
        flags.append("--norm-vars=true")
    return flags + (_lda_flags(model.folder) if model.lda_matrix else options_in(model.folder / "delta_opts"))


def _ready_ubm(model: KaldiModel, features: ModelInput) -> _Ubm | None:
    """The UBM of the i-vector extractor, or one beside a GMM, if it is of the model's features without any pitch."""
    if extractor := model.ivector_extractor:
        fits = dim_before_lda(extractor) == features.extractor.dim
        return _Ubm(extractor / _UBM, _lda_flags(extractor)) if fits else None
    file = model.folder / _UBM
    if model.is_neural or features.pitch_config or not file.exists():
        return None
    fits = read_ubm(file).dim == read_model(model.first_pass_file).dim
    return _Ubm(file, _pipeline_flags(model)) if fits else None


def _trained_ubm(training: Training, features: ModelInput) -> Statistics:
    """A UBM of mean-normalised features with deltas, which is what gmm-global-est-warp expects by default."""

    def pipeline(lists: Path, file: Path) -> Pipeline:
        source = training.source(lists)
        flags = *features.config_flags(training.rates), *features.type_flags, *source.audio_flags()
        plain_with_deltas = "--strength=0", "--add-deltas", source.spk2utt_flag
        extract = own("compute-robust-feats", *flags, *plain_with_deltas, source.wav_table, "ark:-")
        return [extract, quoted("gmm-global-init-from-feats", *_UBM_TRAINING, "ark:-", file)]

    return Statistics("train.dubm", pipeline)


class _Warping(NamedTuple):
    """The parts that the scripts share."""

    features: ModelInput
    situation: Situation

    def estimation(self, places: Places, program: str, model: Path, flags: Sequence[str], *tables: str) -> OwnCall:
        """The call that estimates the warps. `tables` are its inputs after the audio."""
        source = places.source
        feature_flags = *self.features.config_flags(self.situation.rates), *self.features.type_flags
        input_flags = *source.audio_flags(), source.spk2utt_flag
        warps = f"ark,t:{places.work / 'warps'}"
        return own(program, *feature_flags, *flags, *input_flags, model, source.wav_table, *tables, warps)

    def script(self, estimate: Callable[[Places], list[Pipeline]], statistics: Sequence[Statistics] = ()) -> Script:
        """The script that estimates the warps in that way, and then extracts the warped features."""

        def pipelines(places: Places) -> list[Pipeline]:
            source = places.source
            flags = "--warp-type=bpt", f"--warp-map=ark:{places.work / 'warps'}", source.utt2spk_flag
            return [*estimate(places), [self.features.extraction(source, self.situation.rates, places.output, *flags)]]

        return Script(pipelines, statistics)

    def from_first_pass(self, model: KaldiModel, decoder_flags: Sequence[str]) -> Script:
        def estimate(places: Places) -> list[Pipeline]:
            feats = f"ark:{places.work / 'first.ark'}"
            alignments = f"ark:{places.work / 'first.ali'}"
            decode = first_pass_commands(model, decoder_flags, feats, places.source.folder, places.work, alignments)
            return [
                [self.features.extraction(places.source, self.situation.rates, feats)],
                *([command] for command in decode),
                [self.estimation(places, "gmm-est-warp", model.first_pass_file, _pipeline_flags(model), alignments)],
            ]

        return self.script(estimate)

    def from_ready_ubm(self, ubm: _Ubm) -> Script:
        return self.script(
            lambda places: [[self.estimation(places, "gmm-global-est-warp", ubm.file, ubm.pipeline_flags)]]
        )

    def from_trained_ubm(self, ubm: Statistics) -> Script:
        return self.script(
            lambda places: [[self.estimation(places, "gmm-global-est-warp", places.statistics[ubm.name], ())]], [ubm]
        )


def add_warps(
    plan: Plan, model: KaldiModel, features: ModelInput, situation: Situation, decoder_flags: Sequence[str]
) -> None:
    """Add the warps from a first pass, as in the paper, and those from a UBM, which need no good transcript."""
    if features.feature_type == "mlpcc":
        plan.pass_over("Warping", "it is estimated on MFCC, filter bank or PLP features only")
        return
    warping = _Warping(features, situation)
    first_pass = "Warping from a first pass"
    if model.is_neural:
        plan.pass_over(first_pass, "it needs a GMM's likelihoods")
    elif features.pitch_config:
        plan.pass_over(first_pass, "the model's likelihoods need the pitch, which the search does not compute")
    else:
        plan.add("warp", warping.from_first_pass(model, decoder_flags))

    if ubm := _ready_ubm(model, features):
        plan.add("warp-ubm", warping.from_ready_ubm(ubm))
    elif situation.training:
        plan.add("warp-ubm", warping.from_trained_ubm(_trained_ubm(situation.training, features)))
    else:
        plan.pass_over("Warping against a UBM", "the model has none; --train-data would give one")
