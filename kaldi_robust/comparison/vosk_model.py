"""A Vosk model's folder. It takes audio, as Vosk does, and is decoded in a process of its own.

Vosk's library does that if it is installed. Kaldi's online decoder stands in for it where the graph is a plain HCLG.
"""

from __future__ import annotations

import sys
from collections.abc import Container, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from kaldi_robust.comparison.kaldi_model import options_in, search_path, transcripts
from kaldi_robust.comparison.recognizer import Recognizer
from kaldi_robust.comparison.sets import write_speakers
from kaldi_robust.comparison.shell import output_of, quoted
from kaldi_robust.comparison.workspace import save
from kaldi_robust.corpus.recipes import describe_files
from kaldi_robust.errors import OptionError
from kaldi_robust.io.tables.maps import read_script

_DECODER = "online2-wav-nnet3-latgen-faster"
_FLAT_SETTINGS = (
    "--max-active=7000",
    "--beam=13",
    "--lattice-beam=6",
    "--acoustic-scale=1",
    "--frame-subsampling-factor=3",
)
_FLAT_SILENCE = "1:2:3:4:5:6:7:8:9:10"
_INSTALL = "run 'pip install vosk', or install this package with its extra [vosk]"
_IVECTOR_FILES = {
    "splice-config": "splice.conf",
    "cmvn-config": "online_cmvn.conf",
    "lda-matrix": "final.mat",
    "global-cmvn-stats": "global_cmvn.stats",
    "diag-ubm": "final.dubm",
    "ivector-extractor": "final.ie",
}


class VoskModel(NamedTuple):
    """Older models have all their files in one folder."""

    folder: Path
    is_flat: bool

    def file(self, name: str) -> Path:
        return self.folder / (Path(name).name if self.is_flat else name)


def find_vosk_model(folder: Path) -> VoskModel | None:
    """In that folder, or in the only one that it holds, as after unpacking."""
    inner = [path for path in folder.iterdir() if path.is_dir()]
    for place in [folder, *inner[: len(inner) == 1]]:
        if (place / "am/final.mdl").exists() and (place / "conf").is_dir():
            return VoskModel(place.resolve(), False)
        flat = all((place / name).exists() for name in ("final.mdl", "mfcc.conf"))
        if flat and any((place / name).exists() for name in ("HCLr.fst", "ivector")):
            return VoskModel(place.resolve(), True)
    return None


class VoskRecognizer(Recognizer):
    def __init__(self, model: VoskModel) -> None:
        self._model, self._has_library = model, find_spec("vosk") is not None
        plain = model.file("graph/HCLG.fst").exists()
        needed = ["conf/model.conf"] * (not model.is_flat) + ["graph/HCLr.fst", "graph/Gr.fst"] * (not plain)
        if missing := [name for name in needed if not model.file(name).exists()]:
            raise OptionError(f"the Vosk model {model.folder} has no {missing[0]}; unpack all of it again")
        if not self._has_library:
            rescores = any((model.folder / name).exists() for name in ("rescore/G.carpa", "rnnlm/final.raw"))
            if rescores or not plain or not model.file("graph/words.txt").exists():
                raise OptionError(f"{model.folder} is a Vosk model that only Vosk's library can decode; {_INSTALL}")
            try:
                self._path = search_path(_DECODER)
            except OptionError as error:
                raise OptionError(f"{model.folder} is a Vosk model, so {_INSTALL}. Or else: {error}") from None
        self.resumes = self.prints_utf8 = self._has_library
        self.title = str(model.folder)
        self.recipe = [model, self._has_library, describe_files(sorted(map(str, model.folder.rglob("*"))))]

    def _kaldi_options(self, work: Path) -> list[str]:
        """The settings of Vosk's model.cc. The commands run in `work`, where `model` links to the folder."""
        model = self._model._replace(folder=Path("model"))
        (work / "model").symlink_to(self._model.folder)
        words = list(_FLAT_SETTINGS) if model.is_flat else options_in(self._model.file("conf/model.conf"))
        silence = [word.partition("=")[2] for word in words if word.startswith("--endpoint.silence-phones=")]
        kind = "mfcc" if self._model.file("conf/mfcc.conf").exists() else "fbank"
        resampling = "--allow-downsample=true", "--allow-upsample=true"
        save(work / "feats.conf", "\n".join([*options_in(self._model.file(f"conf/{kind}.conf")), *resampling, ""]))
        words += [f"--feature-type={kind}", f"--{kind}-config=feats.conf"]
        if (self._model.folder / "ivector/final.ie").exists():
            lines = [f"--{name}=model/ivector/{file}\n" for name, file in _IVECTOR_FILES.items()]
            save(work / "ivector.conf", "".join([*lines, "--max-count=100\n"]))
            words += ["--ivector-extraction-config=ivector.conf", "--ivector-silence-weighting.silence-weight=0.001"]
            words += [f"--ivector-silence-weighting.silence-phones={''.join(silence[-1:]) or _FLAT_SILENCE}"]
        if self._model.file("am/global_cmvn.stats").exists():
            words += ["--cmvn-config=/dev/null", f"--global-cmvn-stats={model.file('am/global_cmvn.stats')}"]
        if self._model.file("conf/pitch.conf").exists():
            words += ["--add-pitch=true", f"--online-pitch-config={model.file('conf/pitch.conf')}"]
        return words

    def hear(self, data: Path, work: Path, done: Container[str]) -> Iterator[tuple[str, str]]:
        files = {key: path for key, path in read_script(str(data / "wav.scp")).items() if key not in done}
        save(work / "wav.scp", "".join(f"{key} {path}\n" for key, path in files.items()))
        if self._has_library:
            script = Path(__file__).with_name("vosk_process.py")
            command = quoted(sys.executable, script, self._model.folder)
            for line in output_of(f"{command} <{quoted(work / 'wav.scp')}", work / "log"):
                key, *words = line.fields()
                yield key, " ".join(words)
            return
        write_speakers(work, {key: key for key in files})  # Vosk starts each recording afresh
        models = self._model.file("am/final.mdl"), self._model.file("graph/HCLG.fst")
        decoding = quoted(_DECODER, *self._kaldi_options(work), *models, "ark:spk2utt", "scp:wav.scp", "ark:-")
        commands = [f"{decoding} | lattice-best-path ark:- ark,t,f:-"]
        yield from transcripts(commands, self._path, self._model.file("graph/words.txt"), work)
