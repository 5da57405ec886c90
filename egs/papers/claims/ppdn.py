"""Kim and Stern: PPDN against VTS in several noises, the threshold shifts, the length of the window, and the cost."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from egs.papers.bench import AUDIO, CMN, MFCC, PLAIN, Bench, Model
from egs.papers.sets import CHORDS, CLEAN, PINK, SURGES, TRAIN, WHITE, Noise, Set, stand_in_note
from egs.papers.tables import Table

TITLE = "Power distribution normalisation"
SNRS = [10, 5, 0]
WHITE_SNRS = [20, *SNRS]
WINDOW_LENGTHS = [25, 50, 75, 100, 150, 200]
LEVEL = 50
"""The word error rate at which shifts are read."""
FIRST_SNR = 5
STEP = 5
SNR_RANGE = (-15, 30)
"""The search for a threshold starts at FIRST_SNR, and goes by STEP within this range. All are in dB."""
TIMED_RUNS = 3


def ppdn(options: str = "") -> str:
    return f"apply-ppdn {options} {AUDIO} ark:- | {MFCC} ark:- ark:-"


AS_IN_PAPER = "--online --forgetting-factor=0.9 --online-ratios=batch --limit-weights=false --synthesis-window=false"
VTS = "python -m egs.papers.vts_feats --seed={seed} {clean_model} {data}/wav.scp"
MVN = Model(PLAIN, "variance", start=CMN)


def clean_model(bench: Bench) -> Path:
    """The file of VTS's mixture of 256 Gaussians.

    VTS uses nothing else of a clean model, so the fusion network gets a single step of training.
    """
    script = f"est-clean-model --train-steps=1 --spk2utt=ark:{{data}}/spk2utt {AUDIO} $out/clean.model"
    return bench.run("statistics", script, TRAIN) / "clean.model"


class System(NamedTuple):
    """A model, and the pipeline that gives it its test features."""

    model: Model
    pipeline: str

    def command(self, bench: Bench) -> str:
        if self.pipeline == VTS:
            return VTS.replace("{clean_model}", str(clean_model(bench)))
        return self.pipeline

    def rate(self, bench: Bench, data: Set) -> float:
        return bench.rate(self.model, self.command(bench), data)


def retrained(pipeline: str, cmvn: str = "variance") -> System:
    """The system whose model is trained on the output of its own pipeline."""
    return System(Model(pipeline, cmvn, start=CMN), pipeline)


BASELINE = System(CMN, PLAIN)
COMPARED = {
    "VTS, CMN": System(CMN, VTS),
    "Paper's PPDN, MVN, retrained": retrained(ppdn(AS_IN_PAPER)),
    "Our PPDN, MVN, retrained": retrained(ppdn()),
}
"""The systems of the paper's comparison."""
NOT_RETRAINED = {
    "Our PPDN, MVN": System(MVN, ppdn()),
    "Our PPDN, CMN": System(CMN, ppdn()),
    "MVN alone": System(MVN, PLAIN),
}
IN_WHITE_ONLY = {
    "VTS, MVN": System(MVN, VTS),
    "Paper's PPDN, CMN, retrained": retrained(ppdn(AS_IN_PAPER), "mean"),
    "Our PPDN with `--clip-exponents=false`, MVN": System(MVN, ppdn("--clip-exponents=false")),
}


def threshold(rate_at: Callable[[int], float]) -> float:
    """The SNR at which the word error rate passes LEVEL, interpolated between two steps; NaN if it never does.

    Only the steps on the way from FIRST_SNR are decoded.
    """
    snr = FIRST_SNR
    rate = rate_at(snr)
    step = STEP if rate > LEVEL else -STEP
    while SNR_RANGE[0] <= snr + step <= SNR_RANGE[1]:
        following = rate_at(snr + step)
        if (following > LEVEL) != (rate > LEVEL):
            return snr + step * (LEVEL - rate) / (following - rate)
        snr += step
        rate = following
    return math.nan


def shift(bench: Bench, system: System, noise: Noise) -> float:
    """How many dB more noise a system bears than the baseline."""

    def threshold_of(system: System) -> float:
        return threshold(lambda snr: system.rate(bench, noise.at(snr)))

    return threshold_of(BASELINE) - threshold_of(system)


def cost(bench: Bench, system: System) -> float:
    """The processor's seconds from a test set's audio to its MFCCs, in the fastest of a few runs."""
    timed = f"{{ time {{ {system.command(bench)}; }} >/dev/null 2>>$out/messages; }} 2>>$out/times"
    script = f"TIMEFORMAT='%U %S'; for _ in $(seq {TIMED_RUNS}); do {timed}; done"
    lines = (bench.run("costs", script, WHITE.at(10)) / "times").read_text().splitlines()
    return min(sum(map(float, line.split())) for line in lines)


def shifts(bench: Bench, noises: list[Noise]) -> Table:
    rows = []
    for label, system in (COMPARED | NOT_RETRAINED | IN_WHITE_ONLY).items():
        wanted = [WHITE] if label in IN_WHITE_ONLY else noises
        cells = [partial(shift, bench, system, noise) if noise in wanted else "" for noise in noises]
        rows.append([label, *cells, partial(system.rate, bench, CLEAN)])
    stand_in = "Pink noise and surges stand in for a street, and chords for music."
    return Table(
        f"Threshold shifts in dB. {stand_in_note(stand_in, bench.recordings.noises, '`--noises`')}",
        ["System", *(noise.label for noise in noises), "Error rate on clean speech"],
        rows,
    )


def curves(bench: Bench, noises: list[Noise]) -> Table:
    """The paper's figure 6."""
    sets = [noise.at(snr) for noise in noises for snr in (WHITE_SNRS if noise is WHITE else SNRS)]
    rows = [[data.label, *(partial(system.rate, bench, data) for system in COMPARED.values())] for data in sets]
    return Table("Word error rates in noise:", ["Noise", *COMPARED], rows)


def windows(bench: Bench) -> Table:
    """The paper's figure 4. The model was trained without PPDN, so it favours no length."""
    rows = []
    for label, options in {"Paper's PPDN, MVN": AS_IN_PAPER, "Our PPDN, MVN": ""}.items():
        pipelines = [ppdn(f"{options} --window-length={length}".strip()) for length in WINDOW_LENGTHS]
        rows.append([label, *(partial(bench.rate, MVN, pipeline, WHITE.at(10)) for pipeline in pipelines)])
    header = ["Window", *(f"{length} ms" for length in WINDOW_LENGTHS)]
    return Table("Word error rates by the length of the window, in white noise at 10 dB:", header, rows)


def costs(bench: Bench) -> Table:
    return Table(
        "The cost of the test set's MFCCs, which depends on the machine:",
        ["Cost", *(label.partition(",")[0] for label in COMPARED)],
        [["Processor seconds", *(partial(cost, bench, system) for system in COMPARED.values())]],
    )


def tables(bench: Bench) -> Iterator[Table]:
    noises = [WHITE, PINK, SURGES, CHORDS, *bench.recordings.noises]
    yield shifts(bench, noises)
    yield curves(bench, noises)
    yield windows(bench)
    yield costs(bench)
