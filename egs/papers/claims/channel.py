"""Lussier and Biem: channel equalisation for models trained on wide-band and on telephone speech."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from egs.papers.bench import BY_SPEAKER, CMN, PLAIN, Bench, Model
from egs.papers.sets import CLEAN, MICROPHONE, TELEPHONE, TELEPHONE_TRAIN, Set, stand_in_note
from egs.papers.tables import Row, Table

TITLE = "Channel equalisation"
ALPHA = "\N{GREEK SMALL LETTER ALPHA}"
ALPHAS = [-0.9, -0.7, 0, 0.4, 0.7, 1, 1.6, 3.4]
"""The paper's best values are -0.9, -0.7, 0, 0.4, 1.6 and 3.4."""
VARIANCE_ALPHAS = [-0.009, 0.004, 0.01, 0.016, 0.4]
"""The variances of Kaldi's MFCCs are near 100, so the last is the paper's size and the others have its effect."""
GROUPS = {
    "The energy": "energy",
    "The cepstra": "cepstra",
    "All deltas": "delta-energy,delta-cepstra,delta-delta-energy,delta-delta-cepstra",
}
RASTA = f"{PLAIN} | apply-rasta ark:- ark:-"
WIDE_BAND_MODEL = Model(PLAIN, "none", start=CMN)
TELEPHONE_MODEL = Model(PLAIN, "none", TELEPHONE_TRAIN, start=CMN)


class Direction(NamedTuple):
    """A model, and what it is tested on."""

    model: Model
    data: Set

    @property
    def label(self) -> str:
        return f"{self.model.speech.label} → {self.data.label}"


def directions(bench: Bench) -> list[Direction]:
    wide_band = [Direction(WIDE_BAND_MODEL, data) for data in (CLEAN, TELEPHONE)]
    others = [TELEPHONE, CLEAN, MICROPHONE, *bench.recordings.channels]
    return wide_band + [Direction(TELEPHONE_MODEL, data) for data in others]


def silence_stats(bench: Bench, model: Model) -> Path:
    """The file of a model's silence statistics."""
    phones = f"--silence-phones=$(cat {bench.lang}/phones/silence.csl)"
    return (
        bench.run("statistics", f"gmm-silence-stats {phones} {bench.model(model)}/final.mdl $out/silence") / "silence"
    )


def paper_filter(stats: Path, alpha: float, options: str = "--dims=all") -> str:
    """The first six frames of every utterance so far are silence, and all 39 dimensions are corrected."""
    one_line = """'--utt2spk=ark:sed "s/ .*/ line/" {data}/utt2spk |'"""
    equalize = f"apply-channel-eq --silence=first --alpha={alpha:g} {options} {one_line} {stats}"
    return f"add-deltas ark:- ark:- | {equalize} ark:- ark:-"


def as_in_paper(bench: Bench, direction: Direction, alpha: float, options: str = "--dims=all") -> float:
    pipeline = f"{PLAIN} | {paper_filter(silence_stats(bench, direction.model), alpha, options)}"
    return bench.rate(direction.model, pipeline, direction.data, deltas=False)


def with_defaults(bench: Bench, direction: Direction) -> float:
    pipeline = f"{PLAIN} | apply-channel-eq {BY_SPEAKER} {silence_stats(bench, direction.model)} ark:- ark:-"
    return bench.rate(direction.model, pipeline, direction.data)


def with_rasta(bench: Bench, direction: Direction) -> float:
    return bench.rate(direction.model._replace(pipeline=RASTA), RASTA, direction.data)


def cells(bench: Bench, rate: Callable[..., float], *settings: object) -> Row:
    """One of the three rates above, in every direction."""
    return [partial(rate, bench, direction, *settings) for direction in directions(bench)]


def sweep(bench: Bench, variance: bool) -> dict[float, Row]:
    """The cells of each alpha: the right sides of the paper's figures 1 to 7 with the variance, and else the left."""
    if variance:
        return {alpha: cells(bench, as_in_paper, alpha, "--dims=all --use-variance") for alpha in VARIANCE_ALPHAS}
    return {alpha: cells(bench, as_in_paper, alpha) for alpha in ALPHAS}


def tables(bench: Bench) -> Iterator[Table]:
    def named(alpha: float) -> str:
        return f"{ALPHA} = {alpha:g}".replace("-", "\N{MINUS SIGN}")

    note = stand_in_note("The thin microphone is a generated filter.", bench.recordings.channels, "`--channels`")
    yield Table(
        f"Word error rates, by training speech → test speech. {note}",
        ["Equalisation", *(direction.label for direction in directions(bench))],
        [
            *([named(alpha), *row] for alpha, row in sweep(bench, variance=False).items()),
            *([f"With the variance, {named(alpha)}", *row] for alpha, row in sweep(bench, variance=True).items()),
            ["RASTA, retrained", *cells(bench, with_rasta)],
            ["Our defaults", *cells(bench, with_defaults)],
        ],
    )
    mismatch = Direction(WIDE_BAND_MODEL, TELEPHONE)
    yield Table(
        f"Word error rates when only some dimensions are corrected, at {named(1)}:",
        ["Corrected", *GROUPS],
        [[mismatch.label, *(partial(as_in_paper, bench, mismatch, 1, f"--dims={dims}") for dims in GROUPS.values())]],
    )
