"""The table of a comparison: as cells, as text in columns, and as a file for spreadsheets."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from kaldi_robust.comparison.candidates import PLAIN
from kaldi_robust.io import spreadsheet

Row = dict[str, Any]
"""The figures of one front end on one set, as `kr.compare` returns them."""

_NAME_COLUMNS = "Set", "Front end"
_COUNT_COLUMNS = {
    "Ins": "insertions",
    "Del": "deletions",
    "Sub": "substitutions",
    "Unchanged": "unchanged",
    "Same words": "same_words",
    "Runaways": "runaways",
}


def _signed(value: float) -> str:
    return "" if math.isnan(value) else f"{value:+.2f}"


def cells_of(row: Row, unit: str) -> dict[str, str]:
    """The text of each cell, by the title of its column. `unit` is "word" or "character"."""
    is_compared = row["front_end"] != PLAIN
    has_interval = is_compared and not math.isnan(row["low"])
    return {
        "Set": row["set"],
        "Front end": row["front_end"],
        "Errors": str(row["errors"]),
        "CER" if unit == "character" else "WER": f"{row['rate']:.2f}",
        "Change": _signed(row["change"]) if is_compared else "",
        "Interval": f"{_signed(row['low'])} to {_signed(row['high'])}" if has_interval else "",
        "Cost, s": f"{row['cost']:.1f}",
        **{title: str(row[name]) for title, name in _COUNT_COLUMNS.items()},
    }


def _spreadsheet_cells(row: Row, unit: str) -> dict[str, str]:
    cells = cells_of(row, unit)
    # A spreadsheet would take a name or an interval that starts with a sign for a formula.
    for title in _NAME_COLUMNS:
        cells[title] = spreadsheet.as_text(cells[title])
    if cells["Interval"]:
        cells["Interval"] = " " + cells["Interval"]
    return cells | {"Length": str(row["length"]), "Low": _signed(row["low"]), "High": _signed(row["high"])}


def as_tsv(rows: Sequence[Row], unit: str) -> str:
    """The table, and after its columns the length and the ends of the interval as numbers."""
    table = [_spreadsheet_cells(row, unit) for row in rows]
    titles = list(table[0])
    return spreadsheet.as_tsv([titles, *(list(cells.values()) for cells in table)])


def _padded(cells: dict[str, str], widths: dict[str, int]) -> str:
    return "  ".join(
        cell.ljust(widths[title]) if title in _NAME_COLUMNS else cell.rjust(widths[title])
        for title, cell in cells.items()
    )


def as_columns(rows: Sequence[Row], unit: str) -> list[str]:
    """The lines of the table for a terminal, with a blank one before the titles and before each set."""
    table = [cells_of(row, unit) for row in rows]
    titles = {title: title for title in table[0]}
    widths = {title: max(len(cells[title]) for cells in [titles, *table]) for title in titles}
    lines = ["", _padded(titles, widths)]
    for cells in table:
        if cells["Front end"] == PLAIN:  # which starts each set
            lines.append("")
        lines.append(_padded(cells, widths))
    return lines
