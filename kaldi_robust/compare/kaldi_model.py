"""What a Kaldi model directory holds, and where the rest of the recogniser lies."""

from __future__ import annotations

import mmap
from pathlib import Path
from typing import NamedTuple

from kaldi_robust.compare.options import KaldiOptions
from kaldi_robust.errors import OptionError
from kaldi_robust.io.text import read_lines

_EXTRACTOR_FILES = ("final.ie", "final.dubm", "final.mat", "global_cmvn.stats", "splice_opts", "online_cmvn.conf")


def options_in(path: Path) -> list[str]:
    """The words of a file such as cmvn_opts, which need not exist."""
    return [word for line in read_lines(str(path)) for word in line.fields()] if path.exists() else []


class KaldiModel(NamedTuple):
    folder: Path
    is_neural: bool
    graph: Path
    config: Path
    extractor: Path | None

    def files(self) -> list[str]:
        """All that decoding may read."""
        folders = [self.folder, self.graph, *([self.extractor] if self.extractor else [])]
        return sorted(str(path) for folder in folders for path in folder.iterdir())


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


def _config(folder: Path, is_neural: bool, options: KaldiOptions) -> Path:
    """That of a model prepared for online decoding, or else that of the recipe in which the model lies or we run."""
    if options.feat_config:
        return Path(options.feat_config)
    kind = options.feature_type
    names = [f"{kind}_hires.conf", f"{kind}.conf"] if is_neural else [f"{kind}.conf"]
    recipes = [above.parent for above in folder.resolve().parents if above.name == "exp"][:1]
    places = [folder / f"conf/{kind}.conf", *(recipe / "conf" / n for recipe in [*recipes, Path()] for n in names)]
    if found := next((path for path in places if path.is_file()), None):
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
            is_neural, is_gmm, has_ivectors = (
                content.find(mark) >= 0 for mark in (b"<Nnet3>", b"<DiagGMM>", b"input-node name=ivector")
            )
    except (OSError, ValueError) as error:
        raise OptionError(f"cannot read {path} ({error}); check the model") from None
    if not (is_neural or is_gmm):
        raise OptionError(f"{path} is neither a GMM nor an nnet3 model; give a command that decodes with it instead")
    extractor = None
    if has_ivectors:
        remedy = "the model takes i-vectors, so name the folder of their extractor with --ivector-extractor"
        extractor = _require(Path(options.ivector_extractor or folder / "ivector_extractor"), _EXTRACTOR_FILES, remedy)
    return KaldiModel(
        folder.resolve(), is_neural, _graph(folder, graph), _config(folder, is_neural, options), extractor
    )
