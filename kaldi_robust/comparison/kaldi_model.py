"""What a Kaldi model directory holds, and where the rest of the recogniser lies."""

from __future__ import annotations

import mmap
import os
import re
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from kaldi_robust.comparison.options import KaldiOptions
from kaldi_robust.comparison.shell import output_of, quoted
from kaldi_robust.comparison.workspace import save
from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.io.files import read_matrix
from kaldi_robust.io.models import read_model
from kaldi_robust.io.text import read_lines

_EXTRACTOR_FILES = ("final.ie", "final.dubm", "final.mat", "global_cmvn.stats", "splice_opts", "online_cmvn.conf")


def options_in(path: Path) -> list[str]:
    """The words of a file such as cmvn_opts, which need not exist."""
    return (
        [
            word
            for line in read_lines(str(path))
            for word in line.data.decode(errors="surrogateescape").partition("#")[0].split()
        ]
        if path.exists()
        else []
    )


def search_path(program: str) -> str:
    """PATH, with a built tree in KALDI_ROOT behind it."""
    root = os.environ.get("KALDI_ROOT")
    path = os.pathsep.join([os.environ.get("PATH", ""), *map(str, Path(root).glob("src/*bin") if root else [])])
    if not shutil.which(program, path=path):
        raise OptionError(f"Kaldi's {program} is not on PATH; source your recipe's path.sh, or set KALDI_ROOT")
    return os.pathsep.join(map(os.path.abspath, path.split(os.pathsep)))


def transcripts(commands: Sequence[str], path: str, symbols: Path, work: Path) -> Iterator[tuple[str, str]]:
    """Run Kaldi's commands in `work`, of which the last prints keys and the numbers of words."""
    save(
        work / "decode.sh",
        script := "\n".join(["set -e", f"cd {quoted(work)}", f"export PATH={quoted(path)}", *commands, ""]),
    )
    words = {line.fields()[-1]: line.fields()[0] for line in read_lines(str(symbols))}
    for line in output_of(script, work / "log"):
        key, *numbers = line.fields()
        if unknown := [number for number in numbers if number not in words]:
            raise InputError(f"its graph has the word {unknown[0]}, which words.txt lacks; make the graph again")
        yield key, " ".join(words[number] for number in numbers)


class Network(NamedTuple):
    """What final.mdl shows of an nnet3 model, whose graph of nodes is text even in a binary file."""

    input_dim: int = 0
    has_ivectors: bool = False
    is_chain: bool = False
    has_softmax: bool = False
    recurs_forward: bool = False
    recurs_backward: bool = False

    @classmethod
    def of(cls, content: mmap.mmap, folder: Path) -> Network:
        start = content.find(b"<Nnet3>", 0)
        nodes = content[start : content.find(b"<NumComponents>", start)]
        dim, loops = (
            re.search(rb"input-node name=input dim=(\d+)", nodes),
            re.findall(rb"IfDefined\(.*?, (-?\d+)", nodes),
        )
        return cls(
            int(dim[1]) if dim else 0,
            b"input-node name=ivector" in nodes,
            content.find(b"<Tuples>", 0, start) >= 0 or b"output-xent" in nodes or (folder / "den.fst").exists(),
            content.find(b"<LogSoftmaxComponent>", start) >= 0,
            any(int(offset) < 0 for offset in loops),
            any(int(offset) > 0 for offset in loops),
        )


class KaldiModel(NamedTuple):
    folder: Path
    is_neural: bool
    network: Network
    graph: Path
    config: Path
    extractor: Path | None

    def files(self) -> list[str]:
        """All that decoding may read."""
        folders = [
            self.folder,
            self.folder / "conf",
            self.graph,
            self.graph / "phones",
            *filter(None, [self.extractor]),
        ]
        return sorted(str(path) for folder in folders for path in folder.glob("*"))


def takes_pitch(model: KaldiModel, dim: int) -> bool:
    """Whether the model's input is that many features and a few more, as Kaldi's recipes with pitch make it."""
    folder = model.folder
    if model.is_neural:
        wanted = model.network.input_dim
    elif (folder / "final.mat").exists():
        sides = dict(re.findall(r"--(left|right)-context=(\d+)", " ".join(options_in(folder / "splice_opts"))))
        wanted = read_matrix(folder / "final.mat").shape[-1] // (
            int(sides.get("left", 4)) + 1 + int(sides.get("right", 4))
        )
    else:
        order = re.findall(r"--delta-order=(\d+)", " ".join(options_in(folder / "delta_opts")))
        wanted = read_model(folder / "final.mdl").dim // (int(order[-1]) + 1 if order else 3)
    return wanted - dim in (3, 4) or "--add-pitch=true" in options_in(folder / "conf/online.conf")


def _require(folder: Path, names: tuple[str, ...], remedy: str) -> Path:
    if missing := [name for name in names if not (folder / name).is_file()]:
        raise OptionError(f"{folder} has no {missing[0]}; {remedy}")
    return folder.resolve()


def _graph(folder: Path, given: str) -> Path:
    found = (
        [Path(given)]
        if given
        else sorted(path.parent for path in [*folder.glob("HCLG.fst"), *folder.glob("*/HCLG.fst")])
    )
    if not found:
        raise OptionError(f"{folder} has no graph; make one with utils/mkgraph.sh, or name its folder with --graph")
    if len(found) > 1:
        raise OptionError(
            f"{folder} has several graphs, {' and '.join(p.name for p in found)}; choose one with --graph"
        )
    return _require(found[0], ("HCLG.fst", "words.txt"), "--graph names a folder that utils/mkgraph.sh made")


def _in_conf(folder: Path, own: str, names: Sequence[str]) -> Path | None:
    """That of a model prepared for online decoding, or else that of the recipe in which the model lies or we run."""
    recipes = [above.parent for above in folder.resolve().parents if above.name == "exp"][:1]
    places = [folder / "conf" / own, *(recipe / "conf" / name for recipe in [*recipes, Path()] for name in names)]
    return next((path for path in places if path.is_file()), None)


def pitch_config(model: KaldiModel, options: KaldiOptions) -> Path:
    if found := options.pitch_config or _in_conf(
        model.folder, "online_pitch.conf", ["pitch.conf", "online_pitch.conf"]
    ):
        return Path(found)
    raise OptionError(
        f"{model.folder} takes pitch, but there is no conf/pitch.conf; name the file that it was trained with in "
        "--pitch-config, or /dev/null for Kaldi's defaults"
    )


def _config(folder: Path, is_neural: bool, options: KaldiOptions) -> Path:
    if options.feat_config:
        return Path(options.feat_config)
    kind = options.feature_type
    names = [f"{kind}_hires.conf", f"{kind}.conf"] if is_neural else [f"{kind}.conf"]
    if found := _in_conf(folder, f"{kind}.conf", names):
        return found
    raise OptionError(
        f"the features of {folder} are not known, since there is no conf/{names[0]}; name the file that it was trained "
        "with in --feat-config, or /dev/null for Kaldi's defaults"
    )


def find_model(folder: Path, options: KaldiOptions) -> KaldiModel:
    """`folder` holds final.mdl, or is the graph of the folder above it."""
    graph = options.graph
    if not (folder / "final.mdl").exists():
        folder, graph = folder.resolve().parent, graph or str(folder)
    path = (
        _require(folder, ("final.mdl",), "give the model's folder in --recognizer, and its graph in --graph")
        / "final.mdl"
    )
    try:
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            is_neural, is_gmm = (content.find(mark) >= 0 for mark in (b"<Nnet3>", b"<DiagGMM>"))
            network = Network.of(content, folder) if is_neural else Network()
    except (OSError, ValueError) as error:
        raise OptionError(f"cannot read {path} ({error}); check the model") from None
    if not (is_neural or is_gmm):
        raise OptionError(f"{path} is neither a GMM nor an nnet3 model; give a command that decodes with it instead")
    extractor = None
    if network.has_ivectors:
        remedy = "the model takes i-vectors, so name the folder of their extractor with --ivector-extractor"
        extractor = _require(Path(options.ivector_extractor or folder / "ivector_extractor"), _EXTRACTOR_FILES, remedy)
    return KaldiModel(
        folder.resolve(), is_neural, network, _graph(folder, graph), _config(folder, is_neural, options), extractor
    )
