"""Tables whose cells are measured side by side, and printed as Markdown."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

from tqdm import tqdm

THREADS = 64
"""Most threads wait for a model or for a core, so there are many more of them than cores."""

Row = Sequence[object]
"""A cell that is a function stands for what it returns."""


class Table(NamedTuple):
    caption: str
    header: Row
    rows: Sequence[Row]


def _result(cell: object) -> object:
    return cell.result() if isinstance(cell, Future) else cell


def measured(tables: Iterable[Table]) -> Iterator[Table]:
    """The tables with a value in each cell, in their order, each as soon as it is whole.

    A terminal shows the progress.
    """
    pool = ThreadPoolExecutor(THREADS)

    def started(row: Row) -> Row:
        return [pool.submit(cell) if callable(cell) else cell for cell in row]

    try:
        for table in [table._replace(rows=[started(row) for row in table.rows]) for table in tables]:
            rows = tqdm(table.rows, "Measuring the next table", unit="row", leave=False, disable=None)
            yield table._replace(rows=[[_result(cell) for cell in row] for row in rows])
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _text(cell: object) -> str:
    if not isinstance(cell, float):
        return str(cell)
    if math.isnan(cell):
        return "out of range"
    return f"{round(cell, 1) + 0:.1f}".replace("-", "\N{MINUS SIGN}")  # adding 0 drops the sign of a zero


def print_tables(tables: Iterable[Table]) -> None:
    for caption, header, rows in measured(tables):
        print(f"{caption}\n")
        for row in (header, ["---"] * len(header), *rows):
            print("| " + " | ".join(map(_text, row)) + " |")
        print(flush=True)
