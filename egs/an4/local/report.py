#!/usr/bin/env python3
"""Write the word error rates of the rows that have been decoded, as a Markdown page.

It is the last step of egs/an4/run.sh, which works on the public corpus AN4.
"""

from __future__ import annotations

import argparse
import csv
import sys
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from data_dirs import read_table

BASELINE = "cmn"
APART = ("clean", "children")
"""Conditions that are no noise or channel, and stay out of the mean."""
RESAMPLES = 10000

Transcripts = dict[str, dict[str, list[str]]]
"""Words by condition and utterance."""
Rates = dict[str, Any]
"""For each condition, the word error rate of the test set, followed by that of each resample."""


def edit_distance(reference: Sequence[str], hypothesis: Sequence[str]) -> int:
    row = list(range(len(hypothesis) + 1))
    for i, wanted in enumerate(reference, 1):
        above, row = row, [i]
        for j, heard in enumerate(hypothesis):
            row.append(min(above[j] + (wanted != heard), above[j + 1] + 1, row[j] + 1))
    return row[-1]


def read_transcripts(path: Path) -> Transcripts:
    result: Transcripts = defaultdict(dict)
    for key, text in read_table(path).items():
        condition, utterance = key.split("+", 1)
        result[condition][utterance] = text.split()
    return result


def draws(count: int) -> Any:
    """How often each utterance counts: once in row 0, and as resampled in the others.

    The seed is fixed, so all systems, and all conditions that share their utterances, see the same resamples.
    """
    return np.r_[np.ones((1, count)), np.random.default_rng(0).multinomial(count, np.ones(count) / count, RESAMPLES)]


def error_rates(references: Transcripts, hypotheses: Transcripts) -> Rates:
    """An utterance with no hypothesis counts as deleted."""
    rates, weights = {}, {size: draws(size) for size in {len(texts) for texts in references.values()}}
    for condition, texts in references.items():
        errors = [edit_distance(words, hypotheses[condition].get(key, [])) for key, words in texts.items()]
        lengths = [len(words) for words in texts.values()]
        rates[condition] = 100 * (weights[len(texts)] @ errors) / np.maximum(weights[len(texts)] @ lengths, 1)
    if mismatched := [values for condition, values in rates.items() if condition not in APART]:
        rates["mean"] = np.mean(mismatched, axis=0)
    return rates


def with_interval(values: Any, sign: str = "") -> str:
    low, high = np.percentile(values[1:], [2.5, 97.5])
    return f"{values[0]:{sign}.1f} ({low:{sign}.1f} to {high:{sign}.1f})"


def table(head: list[str], body: Iterable[list[str]]) -> str:
    return "\n".join("| " + " | ".join(cells) + " |" for cells in [head, ["---"] * len(head), *body])


def page(rows: list[dict[str, str]], rates: dict[str, Rates], conditions: list[str], references: Transcripts) -> str:
    first = next(iter(rates.values()))
    done = [row for row in rows if row["name"] in rates]
    columns = [name for name in ("clean", "mean", "children") if name in first]
    compared = [name for name in columns if name != "clean" and BASELINE in rates]
    sizes = defaultdict(list)
    for name in conditions:
        sizes[len(references[name]), sum(map(len, references[name].values()))].append(name)

    def summary(row: dict[str, str]) -> list[str]:
        own = rates[row["name"]]
        changes = [with_interval(own[name] - rates[BASELINE][name], "+") for name in compared]
        cells = [f"`{row['name']}`", row["system"], row["retrained"], *(with_interval(own[name]) for name in columns)]
        return cells + ([""] * len(changes) if row["name"] == BASELINE else changes)

    text = [
        "Word error rates in percent, written by `run.sh`. Kaldi's own programs train each system on clean "
        "speech from Carnegie Mellon University's AN4, and decode it with a word loop at one fixed language model "
        "weight. [The manual](../../docs/methods/test-sets.md#the-an4-recipe) has the settings.",
        "Test sets: "
        + "; ".join(f"{', '.join(names)} ({u} utterances, {w} words)" for (u, w), names in sizes.items())
        + f". *Mean* is over all but {' and '.join(name for name in APART if name in conditions) or 'none'}.",
        f"Brackets hold 95% bootstrap intervals, from {RESAMPLES:,} resamples of the utterances. They do not cover the "
        "choice of speakers, nor chance in training, which the rows with other dither seeds show. A *change* is "
        f"against the row `{BASELINE}`, on the same resamples. *Retrained* says whether the row needs a model of its "
        "own; if not, it names the row whose model it uses unchanged.",
    ]
    if missing := [f"`{row['name']}`" for row in rows if row not in done]:
        text.append(f"Not run: {', '.join(missing)}.")
    by_condition = ([f"`{name}`", *(f"{own[c][0]:.1f}" for c in conditions)] for name, own in rates.items())
    parts = [
        "# Results on AN4",
        *(textwrap.fill(paragraph, 120, break_on_hyphens=False) for paragraph in text),
        table(
            ["Row", "System", "Retrained", *columns, *(f"change in {name}" for name in compared)], map(summary, done)
        ),
        "## By condition",
        table(["Row", *conditions], by_condition),
    ]
    return "\n\n".join(parts) + "\n"


def main(rows_file: Path, data: Path, decoded: Path, output: Path) -> None:
    rows = list(csv.DictReader(rows_file.read_text().splitlines(), delimiter="\t"))
    references, conditions = read_transcripts(data / "text"), (data / "conditions").read_text().split()
    rates = {}
    for row in rows:
        stamp = decoded / row["name"] / ".done"
        # A row that is older than the test set was decoded on other conditions.
        if stamp.exists() and stamp.stat().st_mtime >= (data / "text").stat().st_mtime:
            rates[row["name"]] = error_rates(references, read_transcripts(stamp.with_name("hyp.txt")))
    if not rates:
        sys.exit(f"No row in {decoded} is decoded on {data}; run run.sh without --stage")
    output.write_text(page(rows, rates, conditions, references))
    columns = [*conditions, *(["mean"] if set(conditions) - set(APART) else [])]
    print(" " * 16, *(f"{name:>9}" for name in columns))
    for name, own in rates.items():
        print(f"{name:16}", *(f"{own[column][0]:9.1f}" for column in columns))
    print(f"Word error rates, with intervals: {output.resolve()}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows_tsv", type=Path, help="conf/rows.tsv")
    parser.add_argument("test_data", type=Path, help="the output of make_test_set.py")
    parser.add_argument("rows_dir", type=Path, help="has each row's decoding directory, under its name")
    parser.add_argument("page", type=Path)
    arguments = parser.parse_args()
    main(arguments.rows_tsv, arguments.test_data, arguments.rows_dir, arguments.page)
