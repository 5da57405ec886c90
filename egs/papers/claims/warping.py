"""Dognin and El-Jaroudi: the band-pass warp's searches, lists and rivals."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from functools import partial

from egs.an4.local.data_dirs import read_data_dir, read_table
from egs.papers.bench import AUDIO, BY_SPEAKER, CMN, MFCC, PLAIN, WIDE_LATTICE, Bench
from egs.papers.oracle import word_errors
from egs.papers.sets import CLEAN, RAISED, Set, stand_in_note
from egs.papers.tables import Table

TITLE = "Band-pass warping"
PAPER = "--search=paper --jacobian=false --check-warps=false"
GRID = "--search=grid --jacobian=false --check-warps=false"
WARPS = {"bpt": "Band-pass", "linear": "Linear", "eide": "Eide", "blt": "Bilinear"}
ESTIMATES = [
    ("bpt", "The paper's", PAPER, 100),
    ("bpt", "The paper's", PAPER, 1),
    ("bpt", "The paper's grid", GRID, 1),
    ("linear", "The paper's", PAPER, 1),
    ("blt", "The paper's", PAPER, 1),
    ("bpt", "Our defaults", "", 100),
    ("bpt", "Our defaults", "", 1),
    ("linear", "Our defaults", "", 1),
    ("blt", "Our defaults", "", 1),
]
"""The warp, the name and the options of the settings, and the number of hypotheses."""
ORACLE_SPEAKERS = 2


def rate_after(bench: Bench, data: Set, kind: str, program: str, arguments: str) -> float:
    """The word error rate after that program has estimated a warp for each speaker."""
    options = f"--use-energy=false --seed={{seed}} --warp-type={kind} --spk2utt=ark:{{data}}/spk2utt"
    warps = bench.run("warps", f"{program} {options} {arguments} ark,t:$out/warps", data) / "warps"
    return bench.rate(CMN, f"{MFCC} --warp-type={kind} --warp-map=ark:{warps} {BY_SPEAKER} {AUDIO} ark:-", data)


def two_passes(
    bench: Bench, data: Set, kind: str, options: str = "", hypotheses: int = 1, lattice_beam: int = WIDE_LATTICE
) -> float:
    """The word error rate after warps that are estimated from the first pass."""
    arguments = f"{options} {bench.model(CMN)}/final.mdl {AUDIO} {bench.first_pass(data, hypotheses, lattice_beam)}"
    return rate_after(bench, data, kind, "gmm-est-warp", arguments)


def worst_speakers(bench: Bench) -> list[tuple[str, int]]:
    """The clean speakers who have most word errors without a warp, with those errors."""
    found = read_table(bench.scored(CMN, PLAIN, CLEAN) / "hyp.txt")
    errors: Counter[str] = Counter()
    for utterance in read_data_dir(bench.data(CLEAN)):
        errors[utterance.speaker] += word_errors(utterance.text, found[utterance.key])
    return errors.most_common(ORACLE_SPEAKERS)


def oracle(bench: Bench, speaker: str, kind: str) -> int:
    arguments = f"--seed={{seed}} {bench.model(CMN)} {{data}} {bench.first_pass(CLEAN)} {speaker} {kind}"
    return int((bench.run("oracle", f"python -m egs.papers.oracle {arguments} >$out/n", CLEAN) / "n").read_text())


def tables(bench: Bench) -> Iterator[Table]:
    """The paper's tables 2 and 4, and then its table 1."""
    sets = [CLEAN, RAISED, *bench.recordings.children]
    rows = [["None", "", "", *(partial(bench.rate, CMN, PLAIN, data) for data in sets)]]
    for kind, label, options, hypotheses in ESTIMATES:
        rates = [partial(two_passes, bench, data, kind, options, hypotheses) for data in sets]
        rows.append([WARPS[kind], label, hypotheses, *rates])
    stand_in = "The raised voices are AN4's, played a quarter faster to stand in for children."
    yield Table(
        f"Word error rates. {stand_in_note(stand_in, bench.recordings.children, '`--children`')}",
        ["Warp", "Settings", "Hypotheses", *(data.label for data in sets)],
        rows,
    )
    yield Table(
        "Word errors under the oracle's warp, for the two speakers who have most errors on clean speech:",
        ["Speaker", "No warp", *WARPS.values()],
        [
            [speaker, errors, *(partial(oracle, bench, speaker, kind) for kind in WARPS)]
            for speaker, errors in worst_speakers(bench)
        ],
    )
