"""The papers' methods before a Kaldi model: which of them it can take as it was trained, and their commands."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from kaldi_robust.comparison.kaldi_input import ModelInput
from kaldi_robust.comparison.kaldi_model import KaldiModel, silence_phones
from kaldi_robust.comparison.kaldi_warps import add_warps
from kaldi_robust.comparison.papers import Plan, Situation, ppdn_statistics
from kaldi_robust.comparison.scripts import OwnCall, Pipeline, Places, Script, Statistics, own
from kaldi_robust.comparison.training import Training
from kaldi_robust.io.config import read_config
from kaldi_robust.options import declarations
from kaldi_robust.papers.poles.normalize import PoleOptions

_PIPE = "ark:-"
_NO_TRAINING_AUDIO = "it needs the model's training audio; name that with --train-data"


class _Planner:
    """Adds each method to the plan, or the reason why the model cannot take it."""

    def __init__(self, model: KaldiModel, features: ModelInput, situation: Situation) -> None:
        self.plan = Plan()
        self._model = model
        self._features = features
        self._situation = situation
        self._training = situation.training
        self._ppdn_statistics = ppdn_statistics(self.plan, self._training, [features.extractor.sample_frequency])

    def _extraction(self, places: Places, output: str, *flags: str) -> OwnCall:
        return self._features.extraction(places.source, self._situation.rates, output, *flags)

    def _training_features(self, training: Training, lists: Path) -> OwnCall:
        return self._features.extraction(training.source(lists), training.rates, _PIPE)

    def _ppdn_flags(self, places: Places) -> list[str]:
        clean = [f"--ppdn-clean-stats={places.statistics[each.name]}" for each in self._ppdn_statistics]
        return ["--ppdn=batch", *clean]

    def add_ppdn(self) -> None:
        def pipelines(places: Places) -> list[Pipeline]:
            return [[self._extraction(places, places.output, *self._ppdn_flags(places))]]

        self.plan.add("ppdn", Script(pipelines, self._ppdn_statistics))

    def _heq_target(self, training: Training, delta_flags: Sequence[str]) -> Statistics:
        """The histograms of the training features. They keep their means unless the model never sees those."""
        mean_flags = ["--subtract-mean"] if self._model.ignores_speaker_means else []

        def pipeline(lists: Path, file: Path) -> Pipeline:
            speakers = training.source(lists).spk2utt_flag
            measure = own("compute-heq-stats", speakers, *mean_flags, *delta_flags, _PIPE, file)
            return [self._training_features(training, lists), measure]

        return Statistics("train-deltas.heq" if delta_flags else "train.heq", pipeline)

    def _heq_pipelines(
        self, target: Statistics, delta_flags: Sequence[str], after_ppdn: bool, places: Places
    ) -> list[Pipeline]:
        source = places.source
        ppdn_flags = self._ppdn_flags(places) if after_ppdn else []
        flags = source.utt2spk_flag, *delta_flags, f"--target={places.statistics[target.name]}"
        if self._situation.speakers_in_runs:
            return [[self._extraction(places, _PIPE, *ppdn_flags), own("apply-heq", *flags, _PIPE, places.output)]]
        # In a pipe, each run of a speaker's utterances would be equalised by itself.
        feats = f"ark:{places.work / 'unequalised.ark'}"
        speakers = f"ark:{places.work / 'speakers.heq'}"
        return [
            [self._extraction(places, feats, *ppdn_flags)],
            [own("compute-heq-stats", source.spk2utt_flag, *delta_flags, feats, speakers)],
            [own("apply-heq", *flags, speakers, feats, places.output)],
        ]

    def add_heq(self) -> None:
        """Histogram equalisation alone and after PPDN, of the static features and of those with their deltas."""
        if self._training is None:
            self.plan.pass_over("Histogram equalisation, alone and after PPDN,", _NO_TRAINING_AUDIO)
            return
        forms: dict[str, list[str]] = {"heq": []}
        if self._model.takes_usual_deltas:
            forms["heq-deltas"] = ["--add-deltas"]
        else:
            reason = "it needs a GMM with the usual deltas, and without LDA, online CMVN or --norm-vars"
            self.plan.pass_over("Histogram equalisation of the deltas", reason)
        for after_ppdn in (False, True):
            for name, delta_flags in forms.items():
                target = self._heq_target(self._training, delta_flags)
                pipelines = partial(self._heq_pipelines, target, delta_flags, after_ppdn)
                statistics = [*self._ppdn_statistics, target] if after_ppdn else [target]
                script = Script(pipelines, statistics, with_deltas=bool(delta_flags))
                self.plan.add(f"ppdn-{name}" if after_ppdn else name, script)

    def _silence_statistics(self) -> Statistics | None:
        """The model's own silence, if its Gaussians show that, or else the silence of its training audio."""
        model = self._model
        training = self._training
        static_flag = f"--static-dim={self._features.extractor.dim}"
        phones = silence_phones(model)

        def of_model(_: Path, file: Path) -> Pipeline:
            return [own("gmm-silence-stats", f"--silence-phones={phones}", static_flag, model.first_pass_file, file)]

        def of_training_audio(training: Training, lists: Path, file: Path) -> Pipeline:
            return [self._training_features(training, lists), own("compute-silence-stats", static_flag, _PIPE, file)]

        if phones and not model.is_neural and not model.lda_matrix:
            return Statistics("model.silence", of_model, needs_training_audio=False)
        return Statistics("train.silence", partial(of_training_audio, training)) if training else None

    def add_channel_equalization(self) -> None:
        method = "Channel equalisation"
        silence = self._silence_statistics()
        if self._model.cmvn.means:
            self.plan.pass_over(method, "the model's own mean subtraction already removes a channel")
        elif self._features.pitch_config:
            self.plan.pass_over(method, "the model takes pitch, which is no part of a channel")
        elif silence is None:
            self.plan.pass_over(method, _NO_TRAINING_AUDIO)
        else:

            def pipelines(places: Places) -> list[Pipeline]:
                words = places.source.utt2spk_flag, places.statistics[silence.name], _PIPE, places.output
                return [[self._extraction(places, _PIPE), own("apply-channel-eq", *words)]]

            self.plan.add("channel", Script(pipelines, [silence]))

    def _pole_statistics(self, training: Training) -> Statistics:
        def pipeline(lists: Path, file: Path) -> Pipeline:
            source = training.source(lists)
            flags = *self._features.config_flags(training.rates), *source.audio_flags()
            return [own("compute-pole-stats", *flags, source.wav_table, file)]

        return Statistics("train.poles", pipeline)

    def add_pole_normalization(self) -> None:
        """Off-axis evaluation is the one form that a model of plain MLPCCs can take."""
        features = self._features
        if features.feature_type != "mlpcc":
            taken = features.feature_type.upper()
            reason = f"it needs a model that was trained on MLPCCs, and this one takes {taken} features"
            self.plan.pass_over("Pole normalisation", reason)
            return
        configured = dict(read_config(str(features.config), declarations([PoleOptions]), partly=True))
        if configured:
            self.plan.pass_over("Pole normalisation", f"{features.config} sets it already")
            return
        statistics = [self._pole_statistics(self._training)] if self._training else []

        def pipelines(places: Places) -> list[Pipeline]:
            clean = [f"--clean-stats={places.statistics[each.name]}" for each in statistics]
            flags = "--normalize=off-axis", *clean, places.source.utt2spk_flag
            return [[self._extraction(places, places.output, *flags)]]

        self.plan.add("poles-off-axis", Script(pipelines, statistics))
        self.plan.pass_over("Each map of the poles", "the model would have to be trained on its output")

    def _clean_model(self, training: Training, estimator: str) -> Statistics:
        features = self._features
        estimator_flags = [f"--estimator={estimator}"] if estimator else []

        def pipeline(lists: Path, file: Path) -> Pipeline:
            source = training.source(lists)
            flags = *features.config_flags(training.rates), *features.type_flags, *estimator_flags
            return [own("est-clean-model", *flags, *source.audio_flags(), source.spk2utt_flag, source.wav_table, file)]

        return Statistics("train.model", pipeline)

    def _add_clean_model_row(self, clean_model: Statistics) -> None:
        model = self._model
        features = self._features
        with_deltas = model.takes_usual_deltas and model.ignores_speaker_means and not features.pitch_config
        delta_flags = ["--add-deltas"] if with_deltas else []

        def pipelines(places: Places) -> list[Pipeline]:
            source = places.source
            plain_flags = *features.config_flags(self._situation.rates), *features.type_flags, *features.pitch_flags
            flags = f"--clean-model={places.statistics[clean_model.name]}", *delta_flags, source.spk2utt_flag
            tables = source.wav_table, places.output
            return [[own("compute-robust-feats", *plain_flags, *flags, *source.audio_flags(), *tables)]]

        script = Script(pipelines, [clean_model], with_deltas=with_deltas, has_estimator=True)
        self.plan.add("robust-warp-vts-heq", script)

    def add_clean_model(self) -> None:
        """The chains with VTS are the stages of a clean model, which run behind the estimator."""
        method = "The chain of a warp, VTS and histogram equalisation"
        estimator = self._situation.estimator
        if self._model.is_neural:
            self.plan.pass_over(method, "it gains a neural model nothing")
        elif self._features.feature_type == "mlpcc":
            self.plan.pass_over(method, "it makes no MLPCCs")
        elif self._training is None:
            self.plan.pass_over(method, _NO_TRAINING_AUDIO)
        elif estimator is None:
            self.plan.pass_over(method, "it runs behind our estimator, and --strengths is empty")
        else:
            self._add_clean_model_row(self._clean_model(self._training, estimator))


def plan_for_kaldi(model: KaldiModel, features: ModelInput, situation: Situation, decoder_flags: Sequence[str]) -> Plan:
    """The plan for a Kaldi model. `decoder_flags` are the words of --decoder-options."""
    planner = _Planner(model, features, situation)
    planner.add_ppdn()
    planner.add_heq()
    planner.add_channel_equalization()
    add_warps(planner.plan, model, features, situation, decoder_flags)
    planner.add_pole_normalization()
    planner.add_clean_model()
    return planner.plan
