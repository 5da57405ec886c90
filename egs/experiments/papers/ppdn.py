"""Kim and Stern: PPDN against VTS in three noises, the threshold shifts, the length of the window, and the cost."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from egs.benchmarks.harness import compare
from egs.experiments.papers.bench import AUDIO, MFCC, PLAIN, Bench, Model, Row, main
from egs.experiments.yardstick.score import environment

NOISES = ["white", "street", "music"]
SNRS = [20, 10, 5, 0]
WINDOW_LENGTHS = [25, 50, 75, 100, 150, 200]
LEVEL = 50
"""The word error rate at which shifts are read."""
STEP, FIRST_SNR, SNR_RANGE = 5, 5, (-15, 30)


def ppdn(options: str = "") -> str:
    return f"apply-ppdn {options} {AUDIO} ark:- | {MFCC} ark:- ark:-"


ONLINE_AS_IN_PAPER = (
    "--online --forgetting-factor=0.9 --online-ratios=batch --limit-weights=false --synthesis-window=false"
)
PAPER, BATCH = ppdn(ONLINE_AS_IN_PAPER), ppdn()
VTS = "python -m egs.experiments.papers.vts_feats {data}/wav.scp"
CMN, MVN = Model("cmn"), Model("mvn", cmvn="variance")


class System(NamedTuple):
    model: Model
    pipeline: str

    def rate(self, bench: Bench, noise: str, snr: int) -> float:
        return bench.rate(self.model, self.pipeline, f"{noise}{snr}")


def retrained(name: str, pipeline: str, cmvn: str = "variance") -> System:
    return System(Model(name, pipeline, cmvn), pipeline)


COMPARED = {
    "MFCC, CMN": System(CMN, PLAIN),
    "VTS, CMN": System(CMN, VTS),
    "VTS by speaker, CMN": System(CMN, VTS + " {data}/spk2utt"),
    "PPDN as in the paper, MVN, retrained": retrained("ppdn_paper_mvn", PAPER),
    "PPDN defaults, MVN, retrained": retrained("ppdn_mvn", BATCH),
}
OTHERS = {
    "MFCC, MVN": System(MVN, PLAIN),
    "VTS, MVN": System(MVN, VTS),
    "PPDN as in the paper, CMN": System(CMN, PAPER),
    "PPDN as in the paper, CMN, retrained": retrained("ppdn_paper_cmn", PAPER, "mean"),
    "PPDN defaults, CMN": System(CMN, BATCH),
    "PPDN defaults, MVN": System(MVN, BATCH),
    "PPDN `--clip-exponents=false`, MVN": System(MVN, ppdn("--clip-exponents=false")),
    "PPDN `--online`, MVN, retrained": retrained("ppdn_online_mvn", ppdn("--online")),
}


def threshold(rate_at: Callable[[int], float]) -> float:
    """The SNR at which the word error rate passes LEVEL, interpolated between two steps; NaN if it never does.

    Only the steps on the way from FIRST_SNR are decoded.
    """
    snr, rate = FIRST_SNR, rate_at(FIRST_SNR)
    step = STEP if rate > LEVEL else -STEP
    while SNR_RANGE[0] <= snr + step <= SNR_RANGE[1]:
        following = rate_at(snr + step)
        if (following > LEVEL) != (rate > LEVEL):
            return snr + step * (LEVEL - rate) / (following - rate)
        snr, rate = snr + step, following
    return math.nan


def curves(bench: Bench) -> Iterator[Row]:
    """The paper's figure 6."""
    yield ["System", *(f"{noise} {snr}" if snr == SNRS[0] else snr for noise in NOISES for snr in SNRS)]
    for label, system in COMPARED.items():
        yield [label, *(system.rate(bench, noise, snr) for noise in NOISES for snr in SNRS)]


def shifts(bench: Bench) -> Iterator[Row]:
    """How many dB more noise each system bears than the first."""
    yield ["System", "WER, clean", *(f"Shift, {noise}" for noise in NOISES)]
    baseline: list[float] = []
    for label, system in (COMPARED | OTHERS).items():
        thresholds = [threshold(partial(system.rate, bench, noise)) for noise in NOISES]
        baseline = baseline or thresholds
        yield [label, bench.rate(*system, "clean"), *(b - t for b, t in zip(baseline, thresholds, strict=True))]


def windows(bench: Bench) -> Iterator[Row]:
    """The paper's figure 4. The model has heard no PPDN, so it favours no length."""
    yield ["Window, ms", *WINDOW_LENGTHS]
    for label, options in {"As in the paper": ONLINE_AS_IN_PAPER, "Defaults": ""}.items():
        pipelines = [ppdn(f"{options} --window-length={length}") for length in WINDOW_LENGTHS]
        for name in ("white10", "music10"):
            yield [f"{label}, {name}", *(bench.rate(MVN, pipeline, name) for pipeline in pipelines)]


def costs(bench: Bench) -> Iterator[Row]:
    """From audio to MFCCs, as whole processes."""
    yield ["White noise at 10 dB", "CPU s"]
    pipelines = {"MFCC": PLAIN, "PPDN as in the paper": PAPER, "PPDN defaults": BATCH, "VTS": VTS}
    bash = ["env", *(f"{name}={environment()[name]}" for name in ("PATH", "PYTHONPATH")), "bash", "-eo", "pipefail"]
    data = str(bench.data("white10"))
    commands = {label: [*bash, "-c", pipeline.replace("{data}", data)] for label, pipeline in pipelines.items()}
    for label, cost in compare(commands, rounds=1).items():
        yield [label, cost.cpu]


if __name__ == "__main__":
    main(__doc__, {"curves": curves, "shifts": shifts, "windows": windows, "costs": costs})
