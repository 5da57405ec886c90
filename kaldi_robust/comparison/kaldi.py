"""Decoding with Kaldi's own programs, through the feature pipeline that its decoding scripts give a model."""

from __future__ import annotations

import shlex
import shutil
from collections.abc import Callable, Collection, Container, Iterator, Sequence
from pathlib import Path

from kaldi_robust.comparison.candidates import PLAIN, Candidate, variants
from kaldi_robust.comparison.kaldi_model import (
    KaldiModel,
    options_in,
    pitch_config,
    search_path,
    takes_pitch,
    transcripts,
)
from kaldi_robust.comparison.kaldi_settings import decoder_settings, ivector_settings
from kaldi_robust.comparison.options import KaldiOptions
from kaldi_robust.comparison.recognizer import Recognizer
from kaldi_robust.comparison.sets import write_speakers
from kaldi_robust.comparison.shell import quoted, run
from kaldi_robust.comparison.workspace import save
from kaldi_robust.corpus.recipes import describe_files
from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.front_end.features.options import FEATURE_TYPES
from kaldi_robust.io.config import read_config
from kaldi_robust.io.tables.maps import read_script, read_utt2spk
from kaldi_robust.launching import own_command
from kaldi_robust.options import declarations

# Those of steps/decode.sh and steps/nnet3/decode.sh. Only the best path is used, so lattices are as thin as can be.
_GMM_SEARCH, _NEURAL_SEARCH = ("--beam=13", "--acoustic-scale=0.083333"), ("--beam=15", "--acoustic-scale=0.1")
_SEARCH = "--max-active=7000", "--allow-partial=true", "--lattice-beam=1", "--determinize-lattice=false"
_SILENCE_WEIGHT = "0.01"
_OUTPUTS = "ark:/dev/null", "ark,t,f:-"


class KaldiRecognizer(Recognizer):
    """Its commands run in the work folder, so that no path needs quoting inside a specifier."""

    def __init__(self, model: KaldiModel, options: KaldiOptions, note: Callable[[str], None]) -> None:
        self._model, self._options, self._note, self.title = model, options, note, str(model.folder)
        self._decoder = "nnet3-latgen-faster" if model.is_neural else "gmm-latgen-faster"
        self._path, self._config = search_path(self._decoder), f"--config={model.config}"
        kind = FEATURE_TYPES[options.feature_type]
        values = dict(read_config(str(model.config), declarations([kind]), partly=True))
        self.extractor = extractor = kind(**values)
        self._rate, self._plain = extractor.sample_frequency, f"compute-{options.feature_type}-feats"
        pitch = pitch_config(model, options) if takes_pitch(model, extractor.dim) else None
        self._pitch = ["--add-pitch", f"--pitch-config={pitch}"] if pitch else []
        if pitch:
            note(f"The model takes pitch, which gets the options of {pitch}")
        try:
            self._more = shlex.split(options.decoder_options)
        except ValueError as error:
            raise OptionError(f"--decoder-options: {error}") from None
        self._settings = decoder_settings(model, self._more, note) if model.is_neural else []
        self.recipe = [
            self._settings,
            self._more,
            self._plain,
            self._pitch,
            describe_files([*model.files(), str(model.config), str(pitch)]),
        ]

    def candidates(self, strengths: Sequence[float], several: bool, rates: Collection[int]) -> list[Candidate]:
        kind, clean = self._options.feature_type, self._options.clean_model
        if others := sorted(set(rates) - {self._rate}):
            self._note(f"Audio at {' and '.join(map(str, others))} Hz is resampled to the model's {self._rate:g} Hz")
        ways = dict.fromkeys("down" if rate > self._rate else "up" for rate in others)
        common = [self._config, *self._pitch, *(f"--allow-{way}sample=true" for way in ways)]
        typed = [*common, *[f"--feature-type={kind}"] * (kind != "mfcc")]
        own = [*variants("robust", strengths, several), *[("clean-model", [f"--clean-model={clean}"])] * bool(clean)]
        robust = [Candidate(name, program="compute-robust-feats", flags=[*typed, *flags]) for name, flags in own]
        return [Candidate(PLAIN, program=self._plain, flags=common), *robust]

    def _normalized(self) -> tuple[list[str], str]:
        """The commands to run first, and the one that then writes the normalised features."""
        folder, options = self._model.folder, options_in(self._model.folder / "cmvn_opts")
        if (folder / "online_cmvn").exists():
            if not options and (config := folder / "conf/online_cmvn.conf").exists():
                options = [f"--config={config}"]
            options = [self._anchored(word) for word in options]
            words = "--spk2utt=ark:spk2utt", folder / "global_cmvn.stats", "scp:feats.scp", "ark:-"
            return [], quoted("apply-cmvn-online", *options, *words)
        if self._model.is_neural and not (folder / "cmvn_opts").exists():
            options = ["--norm-means=false"]
        stats = "compute-cmvn-stats --spk2utt=ark:spk2utt scp:feats.scp ark:cmvn.ark"
        return [stats], quoted(
            "apply-cmvn", *options, "--utt2spk=ark:utt2spk", "ark:cmvn.ark", "scp:feats.scp", "ark:-"
        )

    def _anchored(self, word: str) -> str:
        """A recipe names its configs from its own folder, which lies above the model."""
        if not word.startswith("--config="):
            return word
        places = (folder / word.removeprefix("--config=") for folder in [*self._model.folder.parents, Path.cwd()])
        return next((f"--config={place}" for place in places if place.is_file()), word)

    def _decoding(self, model: Path, *words: str) -> str:
        search = _NEURAL_SEARCH if self._model.is_neural else _GMM_SEARCH
        options, tables = [w for w in words if w.startswith("--")], [w for w in words if not w.startswith("--")]
        graph = self._model.graph / "HCLG.fst"
        return quoted(self._decoder, *_SEARCH, *search, *options, *self._more, model, graph, *tables)

    def _gmm_commands(self, normalized: str) -> list[str]:
        folder = self._model.folder
        final, first = folder / "final.mdl", folder / "final.alimdl"
        if (folder / "final.mat").exists():
            splice = quoted("splice-feats", *options_in(folder / "splice_opts"), "ark:-", "ark:-")
            feats = f"{normalized} | {splice} | {quoted('transform-feats', folder / 'final.mat', 'ark:-', 'ark:-')}"
        else:
            feats = f"{normalized} | {quoted('add-deltas', *options_in(folder / 'delta_opts'), 'ark:-', 'ark:-')}"
        if not first.exists():
            return [f"{feats} | {self._decoding(final, 'ark:-', *_OUTPUTS)}"]
        # A speaker-adapted model undoes much of a mismatch by itself, so plain features must get that too.
        silence = "".join(options_in(self._model.graph / "phones/silence.csl"))
        return [
            f"{feats} | copy-feats ark:- ark,scp:final.ark,final.scp",
            self._decoding(first, "scp:final.scp", "ark:/dev/null", "ark:/dev/null", "ark:first.ali"),
            f"ali-to-post ark:first.ali ark:- | {quoted('weight-silence-post', _SILENCE_WEIGHT, silence, first)} "
            f"ark:- ark:- | gmm-post-to-gpost {quoted(first)} scp:final.scp ark:- ark:- | "
            f"gmm-est-fmllr-gpost --spk2utt=ark:spk2utt {quoted(final)} scp:final.scp ark:- ark:fmllr.ark",
            "transform-feats --utt2spk=ark:utt2spk ark:fmllr.ark scp:final.scp ark:- | "
            + self._decoding(final, "ark:-", *_OUTPUTS),
        ]

    def _neural_commands(self, normalized: str, work: Path) -> list[str]:
        folder, extractor, commands, options = self._model.folder, self._model.extractor, [], list(self._settings)
        if extractor:
            settings = ivector_settings(self._model)
            save(work / "splice.conf", "\n".join(options_in(extractor / "splice_opts")) + "\n")
            parts = {
                "cmvn-config": "online_cmvn.conf",
                "lda-matrix": "final.mat",
                "global-cmvn-stats": "global_cmvn.stats",
                "diag-ubm": "final.dubm",
                "ivector-extractor": "final.ie",
            }
            words = [f"--{name}={extractor / file}" for name, file in parts.items()]
            words += ["--online-cmvn-iextractor=true"] * (extractor / "online_cmvn_iextractor").exists()
            words += ["--splice-config=splice.conf", *(f"--{name}={value}" for name, value in settings.items())]
            commands += [
                quoted("ivector-extract-online2", *words, "ark:spk2utt", "scp:feats.scp", "ark,scp:iv.ark,iv.scp")
            ]
            options += ["--online-ivectors=scp:iv.scp", f"--online-ivector-period={settings['ivector-period']}"]
        return [*commands, f"{normalized} | {self._decoding(folder / 'final.mdl', *options, 'ark:-', *_OUTPUTS)}"]

    def _gather(self, data: Path, work: Path) -> None:
        """The features and their speakers. Those of a candidate that makes audio are the plain ones."""
        if (data / "feats.scp").exists():
            shutil.copy(data / "feats.scp", work)
        else:
            resampling = "--allow-downsample=true", "--allow-upsample=true"
            command = quoted(
                *own_command(self._plain), self._config, *self._pitch, *resampling, f"scp,p:{data / 'wav.scp'}", "ark:-"
            )
            keeping = f"cd {quoted(work)} && PATH={quoted(self._path)} copy-feats ark:- ark,scp:feats.ark,feats.scp"
            run(f"{command} | ({keeping})", work / "log")
        speakers = read_utt2spk(f"ark:{data / 'utt2spk'}")
        write_speakers(work, {key: speakers[key] for key in read_script(str(work / "feats.scp"))})

    def hear(self, data: Path, work: Path, done: Container[str]) -> Iterator[tuple[str, str]]:
        self._gather(data, work)
        first, normalized = self._normalized()
        rest = self._neural_commands(normalized, work) if self._model.is_neural else self._gmm_commands(normalized)
        try:
            yield from transcripts([*first, *rest], self._path, self._model.graph / "words.txt", work)
        except InputError as error:
            if "dim" not in str(error).lower():
                raise
            raise InputError(
                f"{error}\nIf {self._model.config} is not the model's own, name that with --feat-config"
            ) from None
