"""Huerta and Stern: pole normalisation in white noise, in the paper's form and with our defaults.

The systems are the rows `mlpcc-*` of the AN4 recipe, each with the model that it names in conf/rows.tsv.
"""

from __future__ import annotations

from collections.abc import Iterator

from egs.experiments.papers.bench import Bench, Row, main

SETS = ["clean", "white20", "white10", "white5"]
FORMS = ["angle", "radius", "both", "off-axis", "chain"]


def noise(bench: Bench) -> Iterator[Row]:
    """The paper's figure 4 and table 1."""
    yield ["Row", *SETS]
    rows = ["cmn", "mlpcc", *(f"mlpcc-{form}{suffix}" for form in FORMS for suffix in ("-paper", ""))]
    for row, rates in bench.recipe_rates(rows, SETS).items():
        yield [f"`{row}`", *rates]


if __name__ == "__main__":
    main(__doc__, {"noise": noise})
