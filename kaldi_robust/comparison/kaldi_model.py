"""What a Kaldi model directory holds, and where the rest of the recogniser lies."""

from __future__ import annotations

import mmap
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_robust.comparison.options import KaldiOptions
from kaldi_robust.errors import OptionError
from kaldi_robust.io.files import read_matrix
from kaldi_robust.io.models import read_model
from kaldi_robust.io.text import read_lines

_EXTRACTOR_FILES = ("final.ie", "final.dubm", "final.mat", "global_cmvn.stats", "splice_opts", "online_cmvn.conf")
_PITCH_DIMS = (3, 4)  # Kaldi's three features of pitch, and perhaps the raw log pitch
_USUAL_SPLICE_CONTEXT = 4  # the default of splice-feats, in frames to each side
_USUAL_DELTA_ORDER = 2  # the default of add-deltas
_USUAL_DELTA_WINDOW = 2
_FALSE = "false", "f", "0"
_KEPT_MEANS = 2.0  # deviations: a GMM's means centre within half of one from zero after CMVN, and near seven without


def options_in(path: Path) -> list[str]:
    """The words of a file such as cmvn_opts, without its comments. The file need not exist."""
    if not path.exists():
        return []
    words = []
    for line in read_lines(str(path)):
        before_comment, _, _ = line.data.decode(errors="surrogateescape").partition("#")
        words += before_comment.split()
    return words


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
        """The network in `content`, which is that of the final.mdl in `folder`."""
        start = content.find(b"<Nnet3>", 0)
        nodes = content[start : content.find(b"<NumComponents>", start)]
        input_dim = re.search(rb"input-node name=input dim=(\d+)", nodes)
        recurrence_offsets = [int(offset) for offset in re.findall(rb"IfDefined\(.*?, (-?\d+)", nodes)]
        has_chain_topology = content.find(b"<Tuples>", 0, start) >= 0
        return cls(
            input_dim=int(input_dim[1]) if input_dim else 0,
            has_ivectors=b"input-node name=ivector" in nodes,
            is_chain=has_chain_topology or b"output-xent" in nodes or (folder / "den.fst").exists(),
            has_softmax=content.find(b"<LogSoftmaxComponent>", start) >= 0,
            recurs_forward=any(offset < 0 for offset in recurrence_offsets),
            recurs_backward=any(offset > 0 for offset in recurrence_offsets),
        )


class Cmvn(NamedTuple):
    """How a model's features are normalised."""

    flags: Sequence[str]
    """The options of apply-cmvn or apply-cmvn-online, as the model's folder has them."""
    is_online: bool

    def _is_set(self, name: str, default: bool) -> bool:
        values = re.findall(rf"--norm[-_]{name}(?:=(\S*))?", " ".join(self.flags))
        return values[-1].lower() not in _FALSE if values else default

    @property
    def means(self) -> bool:
        return self._is_set("means", True)

    @property
    def variances(self) -> bool:
        return self._is_set("vars", False)


class KaldiModel(NamedTuple):
    folder: Path
    """The folder of final.mdl."""
    is_neural: bool
    network: Network
    """For a GMM, this has only its defaults."""
    graph: Path
    """The folder of HCLG.fst and words.txt."""
    config: Path
    """The file of options for the model's features."""
    ivector_extractor: Path | None
    """The folder of the i-vector extractor, if the model takes i-vectors."""
    cmvn: Cmvn

    @property
    def lda_matrix(self) -> Path | None:
        """The transform of a GMM that takes spliced frames, and not deltas."""
        path = self.folder / "final.mat"
        return path if not self.is_neural and path.exists() else None

    @property
    def is_speaker_adapted(self) -> bool:
        return not self.is_neural and (self.folder / "final.alimdl").exists()

    @property
    def first_pass_file(self) -> Path:
        """The model that takes features without any speaker's transform."""
        return self.folder / ("final.alimdl" if self.is_speaker_adapted else "final.mdl")

    @property
    def ignores_speaker_means(self) -> bool:
        """Whether a constant that is added to a speaker's features changes nothing."""
        return self.cmvn.means and not self.cmvn.is_online and not self.ivector_extractor

    @property
    def takes_usual_deltas(self) -> bool:
        """Whether it is a GMM whose input is what our --add-deltas gives, with or without each speaker's mean."""
        if self.is_neural or self.lda_matrix or self.cmvn.is_online or self.cmvn.variances:
            return False
        options = self.folder / "delta_opts"
        order = _whole_number_in(options, "delta-order", _USUAL_DELTA_ORDER)
        window = _whole_number_in(options, "delta-window", _USUAL_DELTA_WINDOW)
        return (order, window) == (_USUAL_DELTA_ORDER, _USUAL_DELTA_WINDOW)

    @property
    def decoder(self) -> str:
        """The program of Kaldi's that decodes with it."""
        return "nnet3-latgen-faster" if self.is_neural else "gmm-latgen-faster"

    def files(self) -> list[str]:
        """All the files that decoding may read."""
        folders = [self.folder, self.folder / "conf", self.graph, self.graph / "phones"]
        if self.ivector_extractor:
            folders.append(self.ivector_extractor)
        return sorted(str(path) for folder in folders for path in folder.glob("*"))


def _whole_number_in(path: Path, name: str, default: int) -> int:
    """The value of an option in a file such as splice_opts. If it is given twice, the last counts, as in Kaldi."""
    values = re.findall(rf"--{name}=(\d+)", " ".join(options_in(path)))
    return int(values[-1]) if values else default


def dim_before_lda(folder: Path) -> int:
    """The number of features in each of the spliced frames that a folder's final.mat takes."""
    left = _whole_number_in(folder / "splice_opts", "left-context", _USUAL_SPLICE_CONTEXT)
    right = _whole_number_in(folder / "splice_opts", "right-context", _USUAL_SPLICE_CONTEXT)
    return read_matrix(folder / "final.mat").shape[-1] // (left + 1 + right)


def frame_dim(model: KaldiModel) -> int:
    """The number of features that the model takes for each frame, before any splicing or deltas."""
    if model.is_neural:
        return model.network.input_dim
    if model.lda_matrix:
        return dim_before_lda(model.folder)
    order = _whole_number_in(model.folder / "delta_opts", "delta-order", _USUAL_DELTA_ORDER)
    return read_model(model.folder / "final.mdl").dim // (order + 1)


def silence_phones(model: KaldiModel) -> str:
    """The ids of the silence phones with colons between, or nothing if neither the graph nor the model lists them."""
    places = model.graph / "phones", model.graph, model.folder
    lists = (options_in(folder / "silence.csl") for folder in places)
    return "".join(next(filter(None, lists), []))


def takes_pitch(model: KaldiModel, dim: int) -> bool:
    """Whether the model's input is `dim` features and a few more, as Kaldi's recipes with pitch make it."""
    further_dims = frame_dim(model) - dim
    return further_dims in _PITCH_DIMS or "--add-pitch=true" in options_in(model.folder / "conf/online.conf")


def _require(folder: Path, names: Sequence[str], remedy: str) -> Path:
    """The full path of a folder that must hold those files."""
    if missing := [name for name in names if not (folder / name).is_file()]:
        raise OptionError(f"{folder} has no {missing[0]}; {remedy}")
    return folder.resolve()


def _only_graph(folder: Path) -> Path:
    """The one folder with a graph, which is the model's own or lies in it."""
    graphs = sorted(path.parent for path in [*folder.glob("HCLG.fst"), *folder.glob("*/HCLG.fst")])
    if not graphs:
        raise OptionError(f"{folder} has no graph; make one with utils/mkgraph.sh, or name its folder with --graph")
    if len(graphs) > 1:
        names = " and ".join(graph.name for graph in graphs)
        raise OptionError(f"{folder} has several graphs, {names}; choose one with --graph")
    return graphs[0]


def _find_config(folder: Path, online_name: str, recipe_names: Sequence[str]) -> Path | None:
    """Look for a config of the model in `folder`.

    A model that was prepared for online decoding has it in its own conf/, as `online_name`. Otherwise it has one of
    `recipe_names` in the conf/ of the recipe whose exp/ holds the model, or of the working folder.
    """
    places = [folder / "conf" / online_name]
    exp = next((above for above in folder.resolve().parents if above.name == "exp"), None)
    recipes = [exp.parent, Path()] if exp else [Path()]
    places += [recipe / "conf" / name for recipe in recipes for name in recipe_names]
    return next((path for path in places if path.is_file()), None)


def pitch_config(model: KaldiModel, options: KaldiOptions) -> Path:
    if options.pitch_config:
        return Path(options.pitch_config)
    if found := _find_config(model.folder, "online_pitch.conf", ["pitch.conf", "online_pitch.conf"]):
        return found
    raise OptionError(
        f"{model.folder} takes pitch, but there is no conf/pitch.conf; name the file that it was trained with in "
        "--pitch-config, or /dev/null for Kaldi's defaults"
    )


def _feature_config(folder: Path, is_neural: bool, options: KaldiOptions) -> Path:
    if options.feat_config:
        return Path(options.feat_config)
    kind = options.feature_type
    names = [f"{kind}_hires.conf", f"{kind}.conf"] if is_neural else [f"{kind}.conf"]
    if found := _find_config(folder, f"{kind}.conf", names):
        return found
    raise OptionError(
        f"the features of {folder} are not known, since there is no conf/{names[0]}; name the file that it was trained "
        "with in --feat-config, or /dev/null for Kaldi's defaults"
    )


def _read_network(path: Path) -> Network | None:
    """The network in a final.mdl, or None if that holds a GMM."""
    try:
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            if content.find(b"<Nnet3>") >= 0:
                return Network.of(content, path.parent)
            if content.find(b"<DiagGMM>") >= 0:
                return None
    except (OSError, ValueError) as error:
        raise OptionError(f"cannot read {path} ({error}); check the model") from None
    raise OptionError(f"{path} is neither a GMM nor an nnet3 model; give a command that decodes with it instead")


def _has_kept_means(file: Path) -> bool:
    """Whether a GMM's Gaussians lie far from zero, as only those of features without CMVN do."""
    means = np.concatenate([pdf.means for pdf in read_model(file).pdfs])
    return bool((np.abs(means.mean(axis=0)) > _KEPT_MEANS * means.std(axis=0)).any())


def _find_cmvn(folder: Path, is_neural: bool, note: Callable[[str], None]) -> Cmvn:
    is_online = (folder / "online_cmvn").exists()
    if is_online or (folder / "cmvn_opts").exists():
        return Cmvn(options_in(folder / "cmvn_opts"), is_online)
    if is_neural:
        return Cmvn(["--norm-means=false"], is_online)
    if _has_kept_means(folder / "final.mdl"):
        note(f"{folder} has no cmvn_opts, and its Gaussians show that it was trained without CMVN, so it gets none")
        return Cmvn(["--norm-means=false"], is_online)
    return Cmvn([], is_online)


def find_model(folder: Path, options: KaldiOptions, note: Callable[[str], None]) -> KaldiModel:
    """The model whose final.mdl is in `folder`, or in the folder above if `folder` is its graph."""
    named_graph = options.graph
    if not (folder / "final.mdl").exists():
        named_graph = named_graph or str(folder)
        folder = folder.resolve().parent
    full_path = _require(folder, ["final.mdl"], "give the model's folder in --recognizer, and its graph in --graph")
    network = _read_network(full_path / "final.mdl")
    is_neural = network is not None
    extractor = None
    if network and network.has_ivectors:
        remedy = "the model takes i-vectors, so name the folder of their extractor with --ivector-extractor"
        extractor = _require(Path(options.ivector_extractor or folder / "ivector_extractor"), _EXTRACTOR_FILES, remedy)
    graph = Path(named_graph) if named_graph else _only_graph(folder)
    return KaldiModel(
        folder=full_path,
        is_neural=is_neural,
        network=network or Network(),
        graph=_require(graph, ["HCLG.fst", "words.txt"], "--graph names a folder that utils/mkgraph.sh made"),
        config=_feature_config(folder, is_neural, options),
        ivector_extractor=extractor,
        cmvn=_find_cmvn(full_path, is_neural, note),
    )
