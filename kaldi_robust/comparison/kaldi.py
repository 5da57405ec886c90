"""A Kaldi model as a recogniser. It takes features, and Kaldi's own programs decode them."""

from __future__ import annotations

import shlex
import shutil
from collections.abc import Callable, Collection, Container, Iterator, Sequence
from pathlib import Path

from kaldi_robust.comparison.candidates import PLAIN, Candidate, variants
from kaldi_robust.comparison.kaldi_commands import gmm_commands, neural_commands
from kaldi_robust.comparison.kaldi_model import KaldiModel, pitch_config, takes_pitch
from kaldi_robust.comparison.kaldi_programs import ALLOW_RESAMPLING, run_decoder, search_path
from kaldi_robust.comparison.kaldi_settings import decoder_settings
from kaldi_robust.comparison.options import KaldiOptions
from kaldi_robust.comparison.recognizer import Recognizer
from kaldi_robust.comparison.sets import write_speakers
from kaldi_robust.comparison.shell import quoted, run
from kaldi_robust.corpus.recipes import describe_files
from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.front_end.features.options import FEATURE_TYPES, MelExtractor
from kaldi_robust.io.config import read_config
from kaldi_robust.io.tables.maps import read_script, read_utt2spk
from kaldi_robust.launching import own_command
from kaldi_robust.options import declarations


def _read_extractor(config: Path, feature_type: str) -> MelExtractor:
    kind = FEATURE_TYPES[feature_type]
    values = dict(read_config(str(config), declarations([kind]), partly=True))
    return kind(**values)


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
        self._search_path = search_path(model.decoder)
        self.title = str(model.folder)

        self.extractor = _read_extractor(model.config, options.feature_type)
        self._rate = self.extractor.sample_frequency
        self._plain_program = f"compute-{options.feature_type}-feats"
        pitch_flags = []
        files = [*model.files(), str(model.config)]
        if takes_pitch(model, self.extractor.dim):
            pitch = pitch_config(model, options)
            note(f"The model takes pitch, which gets the options of {pitch}")
            pitch_flags = ["--add-pitch", f"--pitch-config={pitch}"]
            files.append(str(pitch))
        self._feature_flags = [f"--config={model.config}", *pitch_flags]

        self._user_flags = _split_decoder_options(options.decoder_options)
        self._settings = decoder_settings(model, self._user_flags, note) if model.is_neural else []
        self.recipe = [self._settings, self._user_flags, self._plain_program, pitch_flags, describe_files(files)]

    def _resampling_flags(self, rates: Collection[int]) -> list[str]:
        """The flags that audio of those rates needs, and no others, since they go into the advice."""
        others = sorted(set(rates) - {self._rate})
        if others:
            self._note(f"Audio at {' and '.join(map(str, others))} Hz is resampled to the model's {self._rate:g} Hz")
        flags = []
        if any(rate < self._rate for rate in others):
            flags.append("--allow-upsample=true")
        if any(rate > self._rate for rate in others):
            flags.append("--allow-downsample=true")
        return flags

    def candidates(self, strengths: Sequence[float], multichannel: bool, rates: Collection[int]) -> list[Candidate]:
        options = self._options
        plain_flags = [*self._feature_flags, *self._resampling_flags(rates)]
        robust_flags = list(plain_flags)
        if options.feature_type != "mfcc":
            robust_flags.append(f"--feature-type={options.feature_type}")
        own = list(variants("robust", strengths, multichannel))
        if options.clean_model:
            own.append(("clean-model", [f"--clean-model={options.clean_model}"]))
        return [
            Candidate(PLAIN, program=self._plain_program, flags=plain_flags),
            *(Candidate(name, program="compute-robust-feats", flags=[*robust_flags, *flags]) for name, flags in own),
        ]

    def _gather_features(self, data: Path, work: Path) -> None:
        """Put feats.scp, utt2spk and spk2utt into `work`. A candidate that makes audio gets the plain features."""
        if (data / "feats.scp").exists():
            shutil.copy(data / "feats.scp", work)
        else:
            tables = f"scp,p:{data / 'wav.scp'}", "ark:-"
            compute = quoted(*own_command(self._plain_program), *self._feature_flags, *ALLOW_RESAMPLING, *tables)
            copy = f"PATH={quoted(self._search_path)} copy-feats ark:- ark,scp:feats.ark,feats.scp"
            run(f"{compute} | (cd {quoted(work)} && {copy})", work / "log")
        speakers = read_utt2spk(f"ark:{data / 'utt2spk'}")
        write_speakers(work, {key: speakers[key] for key in read_script(str(work / "feats.scp"))})

    def decode(self, data: Path, work: Path, done: Container[str]) -> Iterator[tuple[str, str]]:
        model = self._model
        self._gather_features(data, work)
        if model.is_neural:
            commands = neural_commands(model, self._settings, self._user_flags, work)
        else:
            commands = gmm_commands(model, self._user_flags)
        try:
            yield from run_decoder(commands, self._search_path, model.graph / "words.txt", work)
        except InputError as error:
            if "dim" not in str(error).lower():  # Kaldi has many ways to say that two dimensions differ
                raise
            raise InputError(
                f"{error}\nIf {model.config} is not the model's own, name that with --feat-config"
            ) from None
