"""A Vosk model as a recogniser. It takes audio, as Vosk does, and is decoded in a process of its own.

Vosk's library does that if it is installed. Kaldi's online decoder stands in for it where the graph is a plain HCLG.
"""

from __future__ import annotations

import sys
from collections.abc import Container, Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from kaldi_robust.comparison.kaldi_model import options_in
from kaldi_robust.comparison.kaldi_programs import ALLOW_RESAMPLING, ivector_file_options, run_decoder, search_path
from kaldi_robust.comparison.recognizer import Recognizer, describe_folder, files_to_decode, hypotheses_in
from kaldi_robust.comparison.sets import write_map, write_speakers
from kaldi_robust.comparison.shell import output_of, quoted
from kaldi_robust.comparison.workspace import save
from kaldi_robust.errors import OptionError

_DECODER = "online2-wav-nnet3-latgen-faster"
_INSTALL = "run 'pip install vosk', or install this package with its extra [vosk]"
_LINK = Path("model")  # in the work folder, to the model's folder

# What Vosk takes for a flat model, which has no model.conf.
_FLAT_SETTINGS = (
    "--max-active=7000",
    "--beam=13",
    "--lattice-beam=6",
    "--acoustic-scale=1",
    "--frame-subsampling-factor=3",
)
_FLAT_SILENCE_PHONES = "1:2:3:4:5:6:7:8:9:10"


class VoskModel(NamedTuple):
    folder: Path
    is_flat: bool
    """Whether it has all its files in one folder, as older models do."""

    def file(self, name: str) -> Path:
        """The file that has that name in a model which is not flat, such as am/final.mdl."""
        return self.folder / (Path(name).name if self.is_flat else name)

    def has(self, name: str) -> bool:
        return self.file(name).exists()


def find_vosk_model(folder: Path) -> VoskModel | None:
    """The model in that folder, or in the only folder that it holds, as after unpacking."""
    inner = [path for path in folder.iterdir() if path.is_dir()]
    places = [folder, *inner] if len(inner) == 1 else [folder]
    for place in places:
        if (place / "am/final.mdl").exists() and (place / "conf").is_dir():
            return VoskModel(place.resolve(), is_flat=False)
        has_flat_files = all((place / name).exists() for name in ("final.mdl", "mfcc.conf"))
        if has_flat_files and any((place / name).exists() for name in ("HCLr.fst", "ivector")):
            return VoskModel(place.resolve(), is_flat=True)
    return None


def _require_whole(model: VoskModel) -> None:
    needed = [] if model.is_flat else ["conf/model.conf"]
    if not model.has("graph/HCLG.fst"):
        needed += ["graph/HCLr.fst", "graph/Gr.fst"]
    if missing := [name for name in needed if not model.has(name)]:
        raise OptionError(f"the Vosk model {model.folder} has no {missing[0]}; unpack all of it again")


def _kaldi_search_path(model: VoskModel) -> str:
    """The PATH with which Kaldi's programs stand in for Vosk's library. It is an error if they cannot."""
    rescores = any((model.folder / name).exists() for name in ("rescore/G.carpa", "rnnlm/final.raw"))
    if rescores or not model.has("graph/HCLG.fst") or not model.has("graph/words.txt"):
        raise OptionError(f"{model.folder} is a Vosk model that only Vosk's library can decode; {_INSTALL}")
    try:
        return search_path(_DECODER)
    except OptionError as error:
        raise OptionError(f"{model.folder} is a Vosk model, so {_INSTALL}. Or else: {error}") from None


def _save_config(path: Path, flags: Sequence[str]) -> None:
    save(path, "".join(f"{flag}\n" for flag in flags))


def _silence_phones(settings: Sequence[str]) -> str:
    prefix = "--endpoint.silence-phones="
    last = next((word for word in reversed(settings) if word.startswith(prefix)), "")
    return last.removeprefix(prefix) or _FLAT_SILENCE_PHONES


def _kaldi_flags(model: VoskModel, work: Path) -> list[str]:
    """The flags that give Kaldi's decoder the settings of Vosk's model.cc.

    The decoder is to run in `work`, which gets the configs that the flags name and a link to the model's folder.
    """
    (work / _LINK).symlink_to(model.folder)
    linked = model._replace(folder=_LINK)
    settings = _FLAT_SETTINGS if model.is_flat else options_in(model.file("conf/model.conf"))
    kind = "mfcc" if model.has("conf/mfcc.conf") else "fbank"
    _save_config(work / "feats.conf", [*options_in(model.file(f"conf/{kind}.conf")), *ALLOW_RESAMPLING])
    flags = [*settings, f"--feature-type={kind}", f"--{kind}-config=feats.conf"]
    if (model.folder / "ivector/final.ie").exists():
        extractor = _LINK / "ivector"
        splicing = f"--splice-config={extractor / 'splice.conf'}"
        _save_config(work / "ivector.conf", [splicing, *ivector_file_options(extractor), "--max-count=100"])
        flags += [
            "--ivector-extraction-config=ivector.conf",
            "--ivector-silence-weighting.silence-weight=0.001",
            f"--ivector-silence-weighting.silence-phones={_silence_phones(settings)}",
        ]
    if model.has("am/global_cmvn.stats"):
        flags += ["--cmvn-config=/dev/null", f"--global-cmvn-stats={linked.file('am/global_cmvn.stats')}"]
    if model.has("conf/pitch.conf"):
        flags += ["--add-pitch=true", f"--online-pitch-config={linked.file('conf/pitch.conf')}"]
    return flags


class VoskRecognizer(Recognizer):
    def __init__(self, model: VoskModel) -> None:
        _require_whole(model)
        self._model = model
        self._has_library = find_spec("vosk") is not None
        self._search_path = "" if self._has_library else _kaldi_search_path(model)
        self.resumes = self._has_library
        self.title = str(model.folder)
        self.recipe = [model, self._has_library, describe_folder(model.folder)]

    def decode(self, data: Path, work: Path, done: Container[str]) -> Iterator[tuple[str, str]]:
        files = files_to_decode(data, done)
        write_map(work / "wav.scp", files)
        if self._has_library:
            return self._decode_with_vosk(work)
        write_speakers(work, {key: key for key in files})  # Vosk starts each recording afresh
        return self._decode_with_kaldi(work)

    def _decode_with_vosk(self, work: Path) -> Iterator[tuple[str, str]]:
        command = quoted(sys.executable, Path(__file__).with_name("vosk_process.py"), self._model.folder)
        return hypotheses_in(output_of(f"{command} <{quoted(work / 'wav.scp')}", work / "log"))

    def _decode_with_kaldi(self, work: Path) -> Iterator[tuple[str, str]]:
        model = self._model
        arguments = model.file("am/final.mdl"), model.file("graph/HCLG.fst"), "ark:spk2utt", "scp:wav.scp", "ark:-"
        decode = quoted(_DECODER, *_kaldi_flags(model, work), *arguments)
        commands = [f"{decode} | lattice-best-path ark:- ark,t,f:-"]
        return run_decoder(commands, self._search_path, model.file("graph/words.txt"), work)
