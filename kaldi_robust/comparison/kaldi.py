"""A Kaldi model as a recogniser. It takes features, and Kaldi's own programs decode them."""

from __future__ import annotations

import shlex
import shutil
from collections.abc import Callable, Collection, Container, Iterator, Sequence
from functools import cached_property
from pathlib import Path

from kaldi_robust.comparison.candidates import PLAIN, Candidate, variants
from kaldi_robust.comparison.kaldi_commands import gmm_commands, neural_commands, recipe_commands
from kaldi_robust.comparison.kaldi_input import ModelInput
from kaldi_robust.comparison.kaldi_model import KaldiModel, frame_dim
from kaldi_robust.comparison.kaldi_papers import plan_for_kaldi
from kaldi_robust.comparison.kaldi_programs import ALLOW_RESAMPLING, run_decoder, search_path
from kaldi_robust.comparison.kaldi_settings import decoder_settings
from kaldi_robust.comparison.options import KaldiOptions
from kaldi_robust.comparison.papers import Plan, Situation
from kaldi_robust.comparison.recognizer import Recognizer
from kaldi_robust.comparison.sets import write_speakers
from kaldi_robust.comparison.shell import quoted, run
from kaldi_robust.corpus.recipes import describe_files
from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.io.files import read_matrix
from kaldi_robust.io.tables.maps import read_script, read_utt2spk
from kaldi_robust.launching import own_command

_DELTA_BLOCKS = 3  # the static features, their deltas, and the deltas of those


def _split_decoder_options(text: str) -> list[str]:
    try:
        return shlex.split(text)
    except ValueError as error:
        raise OptionError(f"--decoder-options: {error}") from None


class KaldiRecognizer(Recognizer):
    """A GMM or nnet3 model. `note` is told what was found or guessed about it."""

    def __init__(self, model: KaldiModel, options: KaldiOptions, note: Callable[[str], None]) -> None:
        self._model = model
        self._options = options
        self._note = note
        self.search_path = search_path(model.decoder)
        self.title = str(model.folder)
        self._input = ModelInput.of(model, options, note)
        self.extractor = self._input.extractor
        self._user_flags = _split_decoder_options(options.decoder_options)
        self._settings = decoder_settings(model, self._user_flags, note) if model.is_neural else []
        configs = [str(path) for path in (model.config, self._input.pitch_config) if path]
        files = describe_files([*model.files(), *configs])
        self.recipe = [self._settings, self._user_flags, self._input.program, self._input.pitch_flags, files]

    def _note_resampling(self, rates: Collection[int]) -> None:
        rate = self._input.extractor.sample_frequency
        if others := sorted(set(rates) - {rate}):
            self._note(f"Audio at {' and '.join(map(str, others))} Hz is resampled to the model's {rate:g} Hz")

    def candidates(self, strengths: Sequence[float], multichannel: bool, rates: Collection[int]) -> list[Candidate]:
        self._note_resampling(rates)
        features = self._input
        plain_flags = [*features.config_flags(rates), *features.pitch_flags]
        plain = Candidate(PLAIN, program=features.program, flags=plain_flags)
        if features.feature_type == "mlpcc":  # which the estimator cannot make, so it cleans the audio
            _, *enhancers = super().candidates(strengths, multichannel, rates)
            return [plain, *enhancers]
        ours = list(variants("robust", strengths, multichannel))
        if self._options.clean_model:
            ours.append(("clean-model", [f"--clean-model={self._options.clean_model}"]))
        robust_flags = [*plain_flags, *features.type_flags]
        program = "compute-robust-feats"
        return [plain, *(Candidate(name, program=program, flags=[*robust_flags, *flags]) for name, flags in ours)]

    def papers(self, situation: Situation) -> Plan:
        return plan_for_kaldi(self._model, self._input, situation, self._user_flags)

    def recipe_lines(self, data: Path, model: Path, with_deltas: bool) -> list[str]:
        return recipe_commands(self._model, data, model, with_deltas)

    @cached_property
    def _width_with_deltas(self) -> int:
        """The width of features that are a GMM's whole input, as those of --add-deltas are; 0 if none can be."""
        return _DELTA_BLOCKS * frame_dim(self._model) if self._model.takes_usual_deltas else 0

    def _has_deltas(self, data: Path) -> bool:
        """Whether a front end has made such features."""
        index = data / "feats.scp"
        if not index.exists():
            return False
        first = next(iter(read_script(str(index)).values()))
        return bool(read_matrix(first).shape[1] == self._width_with_deltas)

    def _gather_features(self, data: Path, work: Path) -> None:
        """Put feats.scp, utt2spk and spk2utt into `work`. A candidate that makes audio gets the plain features."""
        if (data / "feats.scp").exists():
            shutil.copy(data / "feats.scp", work)
        else:
            features = self._input
            flags = *features.config_flags(rates=()), *features.pitch_flags, *ALLOW_RESAMPLING
            compute = quoted(*own_command(features.program), *flags, f"scp,p:{data / 'wav.scp'}", "ark:-")
            copy = f"PATH={quoted(self.search_path)} copy-feats ark:- ark,scp:feats.ark,feats.scp"
            run(f"{compute} | (cd {quoted(work)} && {copy})", work / "log")
        speakers = read_utt2spk(f"ark:{data / 'utt2spk'}")
        write_speakers(work, {key: speakers[key] for key in read_script(str(work / "feats.scp"))})

    def decode(self, data: Path, work: Path, done: Container[str]) -> Iterator[tuple[str, str]]:
        model = self._model
        self._gather_features(data, work)
        if model.is_neural:
            commands = neural_commands(model, self._settings, self._user_flags, work)
        else:
            commands = gmm_commands(model, self._user_flags, self._has_deltas(data))
        try:
            yield from run_decoder(commands, self.search_path, model.graph / "words.txt", work)
        except InputError as error:
            if "dim" not in str(error).lower():  # Kaldi has many ways to say that two dimensions differ
                raise
            raise InputError(
                f"{error}\nIf {model.config} is not the model's own, name that with --feat-config"
            ) from None
