"""Draw the pictures of docs/methods/warping.md.

python -m docs.figures.warping AN4

It needs matplotlib.
"""

from __future__ import annotations

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from egs.experiments.warping.speakers import BPT, read_speakers
from egs.kaldi import ROOT
from egs.papers.bench import CMN
from egs.papers.command_line import argument_parser, open_bench
from egs.papers.sets import CLEAN
from kaldi_robust.dsp.warping import warp_frequencies
from kaldi_robust.io.models import read_model
from kaldi_robust.papers.warp.estimate import estimate_warp
from kaldi_robust.papers.warp.search import WarpEstimate

SPEAKER = "menk"
CURVES = [
    ("bpt: α, with k = 1", "bpt", ["-0.4,1", "-0.2,1", "0.2,1", "0.4,1"]),  # noqa: RUF001
    ("bpt: k, with α = 0", "bpt", ["0,2", "0,1.4", "0,0.7", "0,0.5"]),  # noqa: RUF001
    ("blt", "blt", ["-0.2", "-0.1", "0.1", "0.2"]),
    ("linear", "linear", ["1.2", "1.1", "0.9", "0.8"]),
    ("eide", "eide", ["1.2", "1.1", "0.9", "0.8"]),
]


def curves() -> Figure:
    figure, panels = plt.subplots(1, len(CURVES), figsize=(11, 2.7), sharey=True, layout="constrained")
    hertz = np.linspace(0, 8000, 401)
    for axes, (title, warp_type, warps) in zip(panels, CURVES, strict=True):
        axes.plot([0, 8], [0, 8], ":", color="grey")
        for warp, colour in zip(warps, ["#b2182b", "#ef8a62", "#67a9cf", "#2166ac"], strict=True):
            axes.plot(hertz / 1000, warp_frequencies(hertz, warp_type, warp) / 1000, color=colour, label=warp)
        axes.set(title=title, xlabel="old frequency (kHz)", xlim=(0, 8), ylim=(0, 8), aspect=1)
        axes.legend(fontsize=8, frameon=False, handlelength=1, labelspacing=0.2, borderpad=0.1)
    panels[0].set_ylabel("new frequency (kHz)")
    return figure


def surface(grid: WarpEstimate, simplex: WarpEstimate) -> Figure:
    figure, axes = plt.subplots(figsize=(6, 4.4), layout="constrained")
    alpha, k, score = grid.path.T
    levels = [-8, -4, -2, -1, -0.5, 0, 0.2, 0.3, 0.4, 0.5, 0.6]
    colours = plt.get_cmap("Blues")(np.linspace(0, 0.8, len(levels) + 1))
    filled = axes.tricontourf(alpha, k, score - score[0], levels, colors=colours, extend="both")
    figure.colorbar(filled, label="gain in log-likelihood per frame", ticks=levels)
    path = simplex.path
    records = path[path[:, 2] >= np.maximum.accumulate(path[:, 2])]
    axes.plot(*path[:, :2].T, ".", color="black", markersize=4, label="tried by the search")
    axes.plot(*records[:, :2].T, "o-", color="darkorange", markersize=3, label="its best so far")
    axes.plot(*grid.warp, "+", color="red", markersize=14, label="best of the grid")
    axes.set(xlabel="α", ylabel="k")  # noqa: RUF001
    axes.legend(loc="upper left")
    return figure


def save(figure: Figure, name: str) -> None:
    path = ROOT / "docs/img" / name
    figure.savefig(path, dpi=90)
    Image.open(path).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(path, optimize=True)


def main() -> None:
    parser = argument_parser(__doc__)
    with open_bench(parser, parser.parse_args()) as bench:
        speakers, alignments = read_speakers(bench.data(CLEAN), bench.first_pass(CLEAN))
        model = read_model(bench.model(CMN) / "final.mdl")
    speaker = model, BPT, speakers[SPEAKER], alignments
    save(curves(), "warp-curves.png")
    save(surface(estimate_warp(*speaker, search="grid"), estimate_warp(*speaker)), "warp-surface.png")


if __name__ == "__main__":
    main()
