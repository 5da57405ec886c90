"""Draw docs/img/channel.png, the word error rate against alpha. It shares the results of egs/papers/run.sh.

python -m docs.figures.channel --channels FOLDER AN4

It needs matplotlib. For the manual's picture, FOLDER holds the radio's response.
"""

from __future__ import annotations

from pathlib import Path

from matplotlib.figure import Figure

from egs.papers.bench import Bench
from egs.papers.claims import channel
from egs.papers.command_line import argument_parser, open_bench
from egs.papers.tables import Table, measured

LARGEST_WITH_VARIANCE = 0.02


def rates_by_alpha(bench: Bench, variance: bool) -> dict[float, list[float]]:
    rows = [[alpha, *cells] for alpha, cells in channel.sweep(bench, variance).items()]
    (table,) = measured([Table("", [], rows)])
    return {alpha: rates for alpha, *rates in table.rows}


def main() -> None:
    parser = argument_parser(__doc__)
    with open_bench(parser, parser.parse_args()) as bench:
        plain = rates_by_alpha(bench, variance=False)
        scaled = rates_by_alpha(bench, variance=True)
        labels = [direction.label for direction in channel.directions(bench)]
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
    figure.legend(lines, labels, loc="outside right upper", title="Trained → tested")
    figure.savefig(Path(__file__).resolve().parents[1] / "img/channel.png", dpi=80)


if __name__ == "__main__":
    main()
