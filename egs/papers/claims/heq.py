"""Prasad and Zahorian: vowel classification after histogram equalisation, on the vowels of AN4's training set."""

from __future__ import annotations

import json
from collections.abc import Iterator
from functools import partial
from typing import Any

from egs.experiments.vowels.tables import METHODS, SIZES, TABLES
from egs.papers.bench import CMN, Bench
from egs.papers.sets import TELEPHONE_TRAIN, TRAIN
from egs.papers.tables import Row, Table

TITLE = "Histogram equalisation"
PAPER = ""
SHORT_FFT = "--dctc=--min-fft-size=0"
DEFAULTS = f"{SHORT_FFT} --inverse-cdf=exact --by-speaker"
"""What compute-dctc-feats and apply-heq --utt2spk do. Without options, the experiment is the paper's."""
NARROW_BAND = "'--dctc=--low-freq=300 --high-freq=3400'"


def results(bench: Bench, options: str) -> Any:
    """What the vowel experiment gives with those options."""
    model = bench.model(CMN)
    inputs = f"{{data}} {bench.lang}/phones.txt {model}/final.mdl 'ark:gunzip -c {model}/ali.1.gz |'"
    script = f"python -m egs.experiments.vowels.tables --json {options} --mismatched={bench.data(TELEPHONE_TRAIN)}"
    return json.loads((bench.run("vowels", f"{script} {inputs} >$out/json", TRAIN) / "json").read_text())


def cells(bench: Bench, options: str, condition: str, kind: str, size: int) -> Row:
    """The percentage of correct vowels after each of METHODS."""

    def correct(method: str) -> float:
        rates = {tuple(key): rate for *key, rate in results(bench, options)["correct"]}
        return rates[condition, kind, size, method]

    return [partial(correct, method) for method in METHODS]


def tables(bench: Bench) -> Iterator[Table]:
    most = max(SIZES)
    cases = [("Matched", most), ("Mismatched", most), ("Mismatched", min(SIZES))]
    settings = {"The paper's": PAPER, "Our defaults": DEFAULTS}
    changes = {"The paper's, with a 512-point FFT": SHORT_FFT, "The paper's, from 300 to 3,400 Hz": NARROW_BAND}
    rows = [(case, size, label, options) for case, size in cases for label, options in settings.items()]
    rows += [("Mismatched", most, label, options) for label, options in changes.items()]
    yield Table(
        "Percent of vowels correct, by the classifier MXL-3:",
        ["Case", "Features", "Settings", *METHODS],
        [[case, size, label, *cells(bench, options, case, "MXL-3", size)] for case, size, label, options in rows],
    )
    yield Table(
        "For docs/methods/vowels.md, the paper's tables 4.1 to 4.4 with its settings. They rest on "
        + results(bench, PAPER)["description"],
        ["Case", "Features", *METHODS],
        [[f"{case}, {kind}", size, *cells(bench, PAPER, case, kind, size)] for case, kind in TABLES for size in SIZES],
    )
