"""What the papers' scripts share: test sets, models trained by the AN4 recipe, stored results, and the command line."""

from __future__ import annotations

import argparse
import json
import os
import re
import runpy
import shlex
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import kaldi_robust as kr
from egs.experiments.yardstick.score import ROOT, argument_parser, provide_sets, shell
from egs.kaldi import MISSING, kaldi_folders

if TYPE_CHECKING:
    from egs.experiments.papers.recognizer import Recognizer

AUDIO = "scp:{data}/wav.scp"
MFCC = "compute-mfcc-feats --use-energy=false"
PLAIN = f"{MFCC} {AUDIO} ark:-"
Row = Sequence[object]
"""A table is a function of the bench that yields its header and then its rows."""


class Model(NamedTuple):
    """A triphone system with deltas. A *pipeline* writes an archive of features, with {data} for a data directory."""

    name: str
    pipeline: str = PLAIN
    cmvn: str = "mean"
    speech: str = "train"
    """The set that it is trained on."""


YARDSTICK = Model("yardstick")
"""The yardstick's own model `cmn`, which comes ready."""


class Bench:
    """Makes sets, trains models and measures on demand, and keeps all of them in the folder `work`."""

    def __init__(self, sets: Path, yardstick: Path, work: Path) -> None:
        self.sets = sets.resolve()
        self.yardstick = yardstick.resolve()
        self.work = work.resolve()
        self._recognizers: dict[Model, Recognizer] = {}
        (self.work / "results").mkdir(parents=True, exist_ok=True)

    def stored(self, key: object, measure: Callable[[], Any]) -> Any:
        """The result of a measurement, which is made only if no earlier run stored it under that key."""
        path = self.work / "results" / sha256(repr(key).encode()).hexdigest()
        if not path.exists():
            path.with_suffix(".part").write_text(json.dumps([repr(key), measure()]))
            path.with_suffix(".part").replace(path)
        return json.loads(path.read_text())[1]

    @cached_property
    def _tools(self) -> dict[str, Any]:
        """The functions of the yardstick's script that makes its sets."""
        return runpy.run_path(str(self.yardstick / "tools/make_test_sets.py"))

    def data(self, name: str) -> Path:
        """One of the yardstick's sets; or, made in the same way, another such as `train-telephone` or `street-5`."""
        if (self.sets / name).is_dir():
            return self.sets / name
        folder = self.work / "sets" / name
        if (folder / "spk2utt").exists():  # which is written last
            return folder
        noise = name.rstrip("-0123456789")
        if name.startswith("train-"):
            part = "train"
            degrade = self._tools["conditions"]()[name.removeprefix("train-")]
        elif noise in ("white", "street", "music") and noise != name:
            samples = None if noise == "white" else self._tools["read"](self.yardstick / f"data/noise/{noise}.wav")
            part = "test"
            snr = int(name.removeprefix(noise))
            degrade = self._tools["noisy"](samples, snr)
        else:
            sys.exit(f"{self.sets} has no set {name}; egs.experiments.yardstick.make_tuning_sets makes the tune-* sets")
        self._tools["write_dir"](folder, self._tools["an4"](part), degrade)
        return folder

    def _run_recipe(self, rows: Iterable[str], names: Iterable[str]) -> None:
        """Run those rows of the AN4 recipe on the sets with those names."""
        sets = " ".join(str(self.data(name)) for name in names)
        options = ["--work", str(self.work / "an4"), "--rows", " ".join(rows), "--nj", "1", "--sets", sets]
        shell(shlex.join([str(ROOT / "egs/an4/run.sh"), *options, str(self.yardstick / "data/an4")]))

    def recipe_rates(self, rows: Sequence[str], names: Sequence[str]) -> dict[str, list[float]]:
        """The word error rates of rows of the AN4 recipe on some sets, as Kaldi's own scripts decode them."""

        def measure() -> dict[str, list[float]]:
            self._run_recipe(rows, names)
            section = (self.work / "an4/exp/RESULTS.md").read_text().split("## By condition")[1]
            lines = section.splitlines()[4:]  # those below the table's header
            rates = {line.split("`")[1]: [*map(float, line.split("|")[2:-1])] for line in lines}
            return {row: rates[row] for row in rows}

        return self.stored(("recipe", *rows, *names), measure)

    def _train(self, model: Model) -> Path:
        """Train from the alignments of the recipe's first triphones, and return the model's folder.

        The recipe's stamps skip what is done.
        """
        if not (self.work / "an4/exp/tri/graph/.done").exists():
            self._run_recipe(["cmn"], ["clean"])
        feats = f"data/papers/{model.name}"
        folder = f"exp/papers/{model.name}"
        extract = ["utils/run.pl", "1", "0", "true", str(self.data(model.speech)), "wav.scp", feats, model.pipeline]
        script = f"help_message=none; . local/common.sh; derive_data_dir {shlex.join(extract)}; "
        shell(f"{script} local/train_and_decode.sh --cmvn {model.cmvn} {feats} {folder}", self.work / "an4")
        return self.work / "an4" / folder

    def recognizer(self, model: Model) -> Recognizer:
        """The recogniser of a model, which is trained first if need be."""
        from egs.experiments.papers.recognizer import Recognizer

        if model not in self._recognizers:
            if model is YARDSTICK:
                folder = graph = self.yardstick / "data/kaldi/cmn"
            else:
                folder = self._train(model)
                graph = folder / "graph"
            self._recognizers[model] = Recognizer(folder / "final.mdl", graph, model.cmvn)
        return self._recognizers[model]

    def rate(self, model: Model, pipeline: str, name: str) -> float:
        """The word error rate of a pipeline's features of a set."""

        def measure() -> float:
            data = self.data(name)
            archive = self.work / f"feats.{os.getpid()}.ark"
            archive.write_bytes(shell(pipeline.replace("{data}", str(data))))
            feats = dict(kr.read_matrices(f"ark:{archive}"))
            archive.unlink()
            return self.recognizer(model).word_error_rate(feats, data)

        return self.stored((model, pipeline, name), measure)


def print_table(rows: Iterable[Row]) -> None:
    """Print a table in Markdown, row by row as they are measured."""
    for number, row in enumerate(rows):
        cells = [f"{cell:.1f}" if isinstance(cell, float) else str(cell) for cell in row]
        print("| " + " | ".join(cells) + " |", flush=True)
        if number == 0:
            print("| --- " * len(cells) + "|", flush=True)
    print()


def bench_parser(description: str | None) -> argparse.ArgumentParser:
    """A parser of the options that `open_bench` reads."""
    parser = argument_parser(description)
    parser.add_argument(
        "--work", type=Path, default=Path("exp/papers"), help="keeps models and results; delete it to measure anew"
    )
    return parser


def open_bench(parser: argparse.ArgumentParser, arguments: argparse.Namespace, kaldi: bool = True) -> Bench:
    """The bench that the command line describes. With `kaldi`, Kaldi's programs and scripts are needed."""
    paths = arguments.sets, arguments.yardstick, arguments.work
    if any(re.search(r"\s", str(path.resolve())) for path in paths):
        parser.error("Kaldi's scripts cannot take paths with spaces; name other --sets, --yardstick or --work")
    if kaldi and not kaldi_folders():
        parser.error(MISSING)
    provide_sets(arguments.sets, arguments.yardstick)
    return Bench(arguments.sets, arguments.yardstick, arguments.work)


def main(description: str | None, tables: Mapping[str, Callable[[Bench], Iterable[Row]]], kaldi: bool = True) -> None:
    """Print the tables that the command line names."""
    parser = bench_parser(description)
    parser.add_argument("tables", nargs="*", default=[*tables], help=f"any of {', '.join(tables)}; by default, all")
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(tables):
        parser.error(f"there is no table {min(unknown)}; choose among {', '.join(tables)}")
    bench = open_bench(parser, arguments, kaldi)
    for title in arguments.tables:
        print(f"{title}:\n")
        print_table(tables[title](bench))
