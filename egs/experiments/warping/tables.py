"""Each warp, from a first pass and against a UBM: the rows of the tables in docs/methods/warping.md.

    python -m egs.experiments.warping.tables AN4

That page has another training of the model and of the UBM, so its figures differ.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from egs.experiments.tuning_sets import tuning_conditions, tuning_speakers
from egs.papers.bench import AUDIO, CMN, PLAIN, Bench
from egs.papers.claims.warping import rate_after, two_passes
from egs.papers.command_line import argument_parser, open_bench
from egs.papers.sets import CLEAN, RAISED, TRAIN, Set, degraded
from egs.papers.tables import Table, print_tables
from kaldi_robust.dsp.warping import WARP_TYPES

UBM_GAUSSIANS = 64
DEGRADED = {
    "small": "All frequencies raised by a quarter",
    "tilt": "A band-pass channel with noise",
    "crowd10": "Babble at 10 dB",
}


def against_ubm(bench: Bench, data: Set, kind: str, options: str = "") -> float:
    """The word error rate after warps that are estimated with no first pass."""
    train = f"gmm-global-init-from-feats --num-gauss={UBM_GAUSSIANS} --num-iters=20 ark:- $out/final.dubm"
    ubm = bench.decode(CMN, PLAIN, TRAIN, train) / "final.dubm"
    return rate_after(bench, data, kind, "gmm-global-est-warp", f"{options} {ubm} {AUDIO}")


def tables(bench: Bench) -> Iterator[Table]:
    ways = {"first pass": two_passes, "UBM": against_ubm}
    sets = [CLEAN, RAISED, *bench.recordings.children]
    rows = [["None", *(partial(bench.rate, CMN, PLAIN, data) for data in sets for _ in ways)]]
    for kind in WARP_TYPES:
        rows.append([f"`{kind}`", *(partial(rate, bench, data, kind) for data in sets for rate in ways.values())])
    yield Table("Word error rates:", ["Warp", *(f"{data.label}, {way}" for data in sets for way in ways)], rows)

    criteria = {"with the Jacobian": "", "without": "--jacobian=false"}
    conditions = tuning_conditions(bench.corpus)
    rows = []
    for name, label in DEGRADED.items():
        data = degraded(f"tune-{name}", label, conditions[name], part="train", speakers=tuning_speakers(bench.corpus))
        rates = [partial(rate, bench, data, "bpt", options) for rate in ways.values() for options in criteria.values()]
        rows.append([label, partial(bench.rate, CMN, PLAIN, data), *rates])
    header = ["Set", "No warp", *(f"{way}, {criterion}" for way in ways for criterion in criteria)]
    yield Table("Word error rates with `bpt`, on degraded training speakers:", header, rows)


if __name__ == "__main__":
    parser = argument_parser(__doc__)
    with open_bench(parser, parser.parse_args()) as bench:
        print_tables(tables(bench))
