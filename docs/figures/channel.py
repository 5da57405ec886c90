"""Draw docs/img/channel.png, the word error rate against alpha. It takes the options of the paper's script.

Usage: python -m docs.figures.channel
"""

from __future__ import annotations

from pathlib import Path

from matplotlib.figure import Figure

from egs.experiments.papers import channel
from egs.experiments.papers.bench import bench_parser, open_bench

LARGEST_WITH_VARIANCE = 0.02


def main() -> None:
    parser = bench_parser(__doc__)
    bench = open_bench(parser, parser.parse_args())
    plain, scaled = (
        {float(alpha): rates for alpha, *rates in list(table(bench))[1:]}
        for table in (channel.alphas, channel.variance)
    )
    scaled = {0: plain[0]} | {alpha: rates for alpha, rates in scaled.items() if alpha < LARGEST_WITH_VARIANCE}
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, title, sweep in zip(
        panels, ("Equation 2", "Equation 3, with the variance"), (plain, scaled), strict=True
    ):
        lines = axes.plot(sorted(sweep), [sweep[alpha] for alpha in sorted(sweep)], marker="o")
        axes.set(title=title, xlabel="\N{GREEK SMALL LETTER ALPHA}", ylim=(0, 103))
        axes.locator_params(axis="x", nbins=5)
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("WER, %")
    figure.legend(lines, channel.HEADER, loc="outside right upper", title="Trained → tested")
    figure.savefig(Path(__file__).resolve().parents[1] / "img/channel.png", dpi=80)


if __name__ == "__main__":
    main()
