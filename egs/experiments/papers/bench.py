"""What the papers' scripts share: test sets, models trained by the AN4 recipe, stored results, and the command line."""

from __future__ import annotations

import argparse
import json
import os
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
    def __init__(self, sets: Path, yardstick: Path, work: Path) -> None:
        self.sets, self.yardstick, self.work = sets.resolve(), yardstick.resolve(), work.resolve()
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
        return runpy.run_path(str(self.yardstick / "tools/make_test_sets.py"))

    def data(self, name: str) -> Path:
        """One of the yardstick's sets; or, made in the same way, another such as `train-telephone` or `street-5`."""
        if (self.sets / name).is_dir():
            return self.sets / name
        folder, noise = self.work / "sets" / name, name.rstrip("-0123456789")
        if (folder / "spk2utt").exists():  # which is written last
            return folder
        if name.startswith("train-"):
            part, degrade = "train", self._tools["conditions"]()[name.removeprefix("train-")]
        elif noise in ("white", "street", "music") and noise != name:
            samples = None if noise == "white" else self._tools["read"](self.yardstick / f"data/noise/{noise}.wav")
            part, degrade = "test", self._tools["noisy"](samples, int(name.removeprefix(noise)))
        else:
            sys.exit(f"{self.sets} has no set {name}; egs.experiments.yardstick.make_tuning_sets makes the tune-* sets")
        self._tools["write_dir"](folder, self._tools["an4"](part), degrade)
        return folder

    def _run_recipe(self, rows: Iterable[str], names: Iterable[str]) -> None:
        options = {"--work": self.work / "an4", "--rows": " ".join(rows), "--nj": 1}
        options["--sets"] = " ".join(str(self.data(name)) for name in names)
        words = [ROOT / "egs/an4/run.sh", *(word for pair in options.items() for word in pair)]
        shell(shlex.join(map(str, [*words, self.yardstick / "data/an4"])))

    def recipe_rates(self, rows: Sequence[str], names: Sequence[str]) -> dict[str, list[float]]:
        """Rows of the AN4 recipe on some sets, as Kaldi's own scripts decode them."""

        def measure() -> dict[str, list[float]]:
            self._run_recipe(rows, names)
            lines = (self.work / "an4/exp/RESULTS.md").read_text().split("## By condition")[1].splitlines()[4:]
            rates = {line.split("`")[1]: [*map(float, line.split("|")[2:-1])] for line in lines}
            return {row: rates[row] for row in rows}

        return self.stored(("recipe", *rows, *names), measure)

    def _train(self, model: Model) -> Path:
        """From the alignments of the recipe's first triphones. The recipe's stamps skip what is done."""
        if not (self.work / "an4/exp/tri/graph/.done").exists():
            self._run_recipe(["cmn"], ["clean"])
        feats, folder = f"data/papers/{model.name}", f"exp/papers/{model.name}"
        extract = ["utils/run.pl", "1", "0", "true", str(self.data(model.speech)), "wav.scp", feats, model.pipeline]
        script = f"help_message=none; . local/common.sh; derive_data_dir {shlex.join(extract)}; "
        shell(f"{script} local/train_and_decode.sh --cmvn {model.cmvn} {feats} {folder}", self.work / "an4")
        return self.work / "an4" / folder

    def recognizer(self, model: Model) -> Recognizer:
        from egs.experiments.papers.recognizer import Recognizer

        if model not in self._recognizers:
            folder = self.yardstick / "data/kaldi/cmn" if model is YARDSTICK else self._train(model)
            graph = folder if model is YARDSTICK else folder / "graph"
            self._recognizers[model] = Recognizer(folder / "final.mdl", graph, model.cmvn)
        return self._recognizers[model]

    def rate(self, model: Model, pipeline: str, name: str) -> float:
        """The word error rate of a pipeline's features of a set."""

        def measure() -> float:
            archive, data = self.work / f"feats.{os.getpid()}.ark", self.data(name)
            archive.write_bytes(shell(pipeline.replace("{data}", str(data))))
            feats = dict(kr.read_matrices(f"ark:{archive}"))
            archive.unlink()
            return self.recognizer(model).word_error_rate(feats, data)

        return self.stored((model, pipeline, name), measure)


def print_table(rows: Iterable[Row]) -> None:
    """In Markdown, row by row as they are measured."""
    for number, row in enumerate(rows):
        print("| " + " | ".join(f"{cell:.1f}" if isinstance(cell, float) else str(cell) for cell in row) + " |")
        print("| --- " * len(row) + "|\n" if number == 0 else "", end="", flush=True)
    print()


def bench_parser(description: str | None) -> argparse.ArgumentParser:
    """With the options that `open_bench` reads."""
    parser = argument_parser(description)
    parser.add_argument(
        "--work", type=Path, default=Path("exp/papers"), help="keeps models and results; delete it to measure anew"
    )
    return parser


def open_bench(parser: argparse.ArgumentParser, arguments: argparse.Namespace, kaldi: bool = True) -> Bench:
    """With `kaldi`, its programs and scripts are needed."""
    if any(
        character.isspace()
        for path in (arguments.sets, arguments.yardstick, arguments.work)
        for character in str(path.resolve())
    ):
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
