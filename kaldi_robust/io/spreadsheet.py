"""Tables with tabs, in which a user's names stay text when a spreadsheet opens them."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Sequence


def as_text(name: str) -> str:
    """A name as a cell. One that starts with a sign gets an apostrophe, or it would be taken for a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@")) else name


def as_tsv(rows: Iterable[Sequence[str]]) -> str:
    """The rows as lines. A cell with a quotation mark is quoted, or it would run into the next ones."""
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(rows)
    return text.getvalue()
