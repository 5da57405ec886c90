"""Draw docs/img/channel.png from the table of word error rates against alpha in docs/channel.md.

Usage: python docs/figures/channel.py
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

DOCS = Path(__file__).resolve().parents[1]


def table(corner: str) -> list[list[str]]:
    """The header and the rows of the page's table that starts with that cell."""
    block = next(part for part in (DOCS / "channel.md").read_text().split("\n\n") if part.startswith(f"| {corner} |"))
    header, _, *rows = (line.strip("| ").split(" | ") for line in block.replace("\N{MINUS SIGN}", "-").splitlines())
    return [header, *rows]


def main() -> None:
    figure = Figure(figsize=(8, 3), layout="constrained")
    header, *sweep = table("\N{GREEK SMALL LETTER ALPHA}")
    names, none, centred, _ = table("Features")
    at_zero = [0, *(none[names.index(name)] for name in header[1:4])] * 2
    rows = np.array(sorted(np.array([*sweep, at_zero], float).tolist()))
    panels = figure.subplots(1, 2, sharey=True)
    for axes, title, first in zip(panels, ("Equation 2", "Equation 3, with the variance"), (0, 4), strict=True):
        for column in range(first + 1, first + 4):
            (line,) = axes.plot(rows[:, first], rows[:, column], marker="o", label=header[column])
            axes.axhline(float(centred[names.index(header[column])]), color=line.get_color(), linestyle="--", lw=1)
        axes.set(title=title, xlabel=header[first], ylim=(0, 100))
        axes.locator_params(axis="x", nbins=5)
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("WER, %")
    panels[0].legend(loc="upper center", ncols=3, fontsize="small")
    figure.savefig(DOCS / "img/channel.png", dpi=80)


if __name__ == "__main__":
    main()
