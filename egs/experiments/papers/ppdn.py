"""Kim and Stern: PPDN against VTS in three noises, the threshold shifts, the length of the window, and the cost."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from egs.benchmarks.harness import compare
from egs.experiments.papers.bench import AUDIO, MFCC, PLAIN, Bench, Model, Row, main
from egs.experiments.yardstick.score import environment, shell

NOISES = ["white", "street", "music"]
SNRS = [20, 10, 5, 0]
WINDOW_LENGTHS = [25, 50, 75, 100, 150, 200]
LEVEL = 50
"""The word error rate at which shifts are read."""
FIRST_SNR = 5
STEP = 5
SNR_RANGE = (-15, 30)
"""The search for a threshold starts at FIRST_SNR, and goes by STEP within this range. All are in dB."""


def ppdn(options: str = "") -> str:
    return f"apply-ppdn {options} {AUDIO} ark:- | {MFCC} ark:- ark:-"


ONLINE_AS_IN_PAPER = (
    "--online --forgetting-factor=0.9 --online-ratios=batch --limit-weights=false --synthesis-window=false"
)
PAPER = ppdn(ONLINE_AS_IN_PAPER)
BATCH = ppdn()
CMN = Model("cmn")
MVN = Model("mvn", cmvn="variance")


def clean_model(bench: Bench) -> Path:
    """The file of VTS's mixture of 256 Gaussians, which is estimated from the training set if no earlier run did so.

    VTS uses nothing else of a clean model, so the fusion network gets a single step of training.
    """
    file = bench.work / "vts.mdl"
    if not file.exists():
        train = bench.data("train")
        shell(f"est-clean-model --train-steps=1 --spk2utt=ark:{train}/spk2utt scp:{train}/wav.scp {file}")
    return file


def vts(bench: Bench) -> str:
    """The pipeline of VTS by utterance."""
    return f"python -m egs.experiments.papers.vts_feats {clean_model(bench)} {{data}}/wav.scp"


class System(NamedTuple):
    """A model, and the pipeline that gives it its test features."""

    model: Model
    pipeline: str

    def rate(self, bench: Bench, noise: str, snr: int) -> float:
        return bench.rate(self.model, self.pipeline, f"{noise}{snr}")


def retrained(name: str, pipeline: str, cmvn: str = "variance") -> System:
    """The system whose model is trained on the output of its own pipeline."""
    return System(Model(name, pipeline, cmvn), pipeline)


def compared(bench: Bench) -> dict[str, System]:
    """The systems of the paper's comparison. The first is the baseline."""
    return {
        "MFCC, CMN": System(CMN, PLAIN),
        "VTS, CMN": System(CMN, vts(bench)),
        "VTS by speaker, CMN": System(CMN, vts(bench) + " {data}/spk2utt"),
        "PPDN as in the paper, MVN, retrained": retrained("ppdn_paper_mvn", PAPER),
        "PPDN defaults, MVN, retrained": retrained("ppdn_mvn", BATCH),
    }


def others(bench: Bench) -> dict[str, System]:
    """Systems that tell how much of a shift is due to MVN, to retraining and to single options."""
    return {
        "MFCC, MVN": System(MVN, PLAIN),
        "VTS, MVN": System(MVN, vts(bench)),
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


def curves(bench: Bench) -> Iterator[Row]:
    """The paper's figure 6."""
    yield ["System", *(f"{noise} {snr}" if snr == SNRS[0] else snr for noise in NOISES for snr in SNRS)]
    for label, system in compared(bench).items():
        yield [label, *(system.rate(bench, noise, snr) for noise in NOISES for snr in SNRS)]


def shifts(bench: Bench) -> Iterator[Row]:
    """How many dB more noise each system bears than the first."""
    yield ["System", "WER, clean", *(f"Shift, {noise}" for noise in NOISES)]
    baseline: list[float] = []
    for label, system in (compared(bench) | others(bench)).items():
        thresholds = [threshold(partial(system.rate, bench, noise)) for noise in NOISES]
        baseline = baseline or thresholds
        gains = [first - own for first, own in zip(baseline, thresholds, strict=True)]
        yield [label, bench.rate(system.model, system.pipeline, "clean"), *gains]


def windows(bench: Bench) -> Iterator[Row]:
    """The paper's figure 4. The model was trained without PPDN, so it favours no length."""
    yield ["Window, ms", *WINDOW_LENGTHS]
    for label, options in {"As in the paper": ONLINE_AS_IN_PAPER, "Defaults": ""}.items():
        pipelines = [ppdn(f"{options} --window-length={length}") for length in WINDOW_LENGTHS]
        for name in ("white10", "music10"):
            yield [f"{label}, {name}", *(bench.rate(MVN, pipeline, name) for pipeline in pipelines)]


def costs(bench: Bench) -> Iterator[Row]:
    """From audio to MFCCs, as whole processes."""
    yield ["White noise at 10 dB", "CPU s"]
    pipelines = {"MFCC": PLAIN, "PPDN as in the paper": PAPER, "PPDN defaults": BATCH, "VTS": vts(bench)}
    bash = ["env", *(f"{name}={environment()[name]}" for name in ("PATH", "PYTHONPATH")), "bash", "-eo", "pipefail"]
    data = str(bench.data("white10"))
    commands = {label: [*bash, "-c", pipeline.replace("{data}", data)] for label, pipeline in pipelines.items()}
    for label, cost in compare(commands, rounds=1).items():
        yield [label, cost.cpu]


if __name__ == "__main__":
    main(__doc__, {"curves": curves, "shifts": shifts, "windows": windows, "costs": costs})
