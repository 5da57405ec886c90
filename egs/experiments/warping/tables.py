"""Each warp, from a first pass and against a UBM: the rows of the tables in docs/methods/warping.md.

    python -m egs.experiments.warping.tables AN4

That page has another training of the model and of the UBM, and other noises and channels, so its figures differ.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from egs.papers.bench import AUDIO, CMN, PLAIN, Bench
from egs.papers.claims.warping import rate_after, two_passes
from egs.papers.command_line import argument_parser, open_bench
from egs.papers.sets import CHORDS, CLEAN, MICROPHONE, RAISED, TELEPHONE, TRAIN, WHITE, Set
from egs.papers.tables import Table, print_tables
from kaldi_robust.dsp.warping import WARP_TYPES

UBM_GAUSSIANS = 64
THIN_LATTICE = 1
"""A lattice beam that serves for the best path. In noise a wide one takes minutes."""


def against_ubm(bench: Bench, data: Set, kind: str, options: str = "") -> float:
    """The word error rate after warps that are estimated with no first pass."""
    train = f"gmm-global-init-from-feats --num-gauss={UBM_GAUSSIANS} --num-iters=20 ark:- $out/final.dubm"
    ubm = bench.decode(CMN, PLAIN, TRAIN, train) / "final.dubm"
    return rate_after(bench, data, kind, "gmm-global-est-warp", f"{options} {ubm} {AUDIO}")


def tables(bench: Bench) -> Iterator[Table]:
    from_first_pass = partial(two_passes, lattice_beam=THIN_LATTICE)
    ways = {"first pass": from_first_pass, "UBM": against_ubm}
    sets = [CLEAN, RAISED, *bench.recordings.children]
    rows = [["None", *(partial(bench.rate, CMN, PLAIN, data) for data in sets for _ in ways)]]
    for kind in WARP_TYPES:
        rows.append([f"`{kind}`", *(partial(rate, bench, data, kind) for data in sets for rate in ways.values())])
    yield Table("Word error rates:", ["Warp", *(f"{data.label}, {way}" for data in sets for way in ways)], rows)

    estimates = [("First pass", from_first_pass, ""), ("UBM", against_ubm, "")]
    estimates.append(("UBM, `--jacobian=false`", against_ubm, "--jacobian=false"))
    checks = {"checked": "", "unchecked": "--check-warps=false"}
    noisy = [WHITE.at(20), *(noise.at(10) for noise in (WHITE, CHORDS, *bench.recordings.noises))]
    rows = []
    for data in (*noisy, TELEPHONE, MICROPHONE, *bench.recordings.channels):
        row = [data.label, partial(bench.rate, CMN, PLAIN, data)]
        for _, rate, options in estimates:
            row += [partial(rate, bench, data, "bpt", f"{options} {check}") for check in checks.values()]
        rows.append(row)
    header = ["Set", "No warp", *(f"{label}, {check}" for label, *_ in estimates for check in checks)]
    yield Table("Word error rates with `bpt`, in noise and over channels:", header, rows)


if __name__ == "__main__":
    parser = argument_parser(__doc__)
    with open_bench(parser, parser.parse_args()) as bench:
        print_tables(tables(bench))
