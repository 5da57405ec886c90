"""Huerta and Stern: pole normalisation in white noise, with the paper's settings and with our defaults."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from egs.papers.bench import AUDIO, BY_SPEAKER, Bench, Model
from egs.papers.sets import CLEAN, WHITE
from egs.papers.tables import Table

TITLE = "Pole normalisation"
SETS = {"clean": CLEAN, "10 dB": WHITE.at(10), "5 dB": WHITE.at(5)}
PAPER = "--angle-weight=1 --angle-frames=all --min-contrast=0 --invalid-poles=repeat"
SETTINGS = {"Paper's settings": PAPER, "Our defaults": ""}


def mlpcc(*options: str) -> str:
    return f"compute-mlpcc-feats --seed={{seed}} {' '.join(options)} {AUDIO} ark:-"


PLAIN_MODEL = Model(mlpcc())


def systems(settings: str) -> dict[str, tuple[Model, str]]:
    """The model and the test pipeline of each row. A map is for both sides, and off-axis for the test speech alone."""
    rows = {"None": (PLAIN_MODEL, mlpcc())}
    for name in ("radius", "angle", "both"):
        pipeline = mlpcc(settings, f"--normalize={name}", BY_SPEAKER)
        rows[f"`{name}`"] = Model(pipeline, start=PLAIN_MODEL), pipeline
    scope = "" if settings == PAPER else BY_SPEAKER
    rows["`off-axis`"] = PLAIN_MODEL, mlpcc(settings, "--normalize=off-axis", scope)
    model_of_both, _ = rows["`both`"]
    rows["`both`, then off-axis"] = model_of_both, mlpcc(settings, "--normalize=both --then-off-axis", BY_SPEAKER)
    return rows


def tables(bench: Bench) -> Iterator[Table]:
    """The paper's figure 4 and table 1."""
    halves = [systems(settings) for settings in SETTINGS.values()]
    yield Table(
        "Word error rates of MLPCCs, on clean speech and in white noise:",
        ["Normalisation", *(f"{settings}, {name}" for settings in SETTINGS for name in SETS)],
        [
            [label, *(partial(bench.rate, *half[label], data) for half in halves for data in SETS.values())]
            for label in halves[0]
        ],
    )
