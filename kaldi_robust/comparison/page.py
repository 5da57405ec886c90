"""The report: one HTML page with no script, which loads nothing. All that comes from the user is escaped."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from importlib.util import find_spec

from kaldi_robust import __version__
from kaldi_robust.comparison import pictures
from kaldi_robust.comparison.candidates import PLAIN
from kaldi_robust.comparison.examples import examples
from kaldi_robust.comparison.markup import escaped, image
from kaldi_robust.comparison.options import ModelExtractor
from kaldi_robust.comparison.results import Results
from kaldi_robust.comparison.scoring import Score
from kaldi_robust.comparison.table import cells_of
from kaldi_robust.errors import warn

_POLICY = "default-src 'none'; img-src data:; media-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1d2329; background: white; max-width: 58rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: anywhere }
h3 { font-size: 1rem; margin: 0 } p { margin: .5rem 0 } small, figcaption, .note { color: #56606a }
pre { overflow-x: auto; background: #f2f4f6; padding: .7rem; border-radius: 4px }
.verdict { font-size: 1.15rem; font-weight: 600 } .scroll { overflow-x: auto } img, audio { max-width: 100% }
table { border-collapse: collapse; width: 100%; white-space: nowrap; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .6rem; text-align: right } tr > :nth-child(-n+2) { text-align: left }
tr.first { border-top: 1px solid #c9cfd5 } tr.better { background: #e3f4ea } tr.worse { background: #fbe7e4 }
article { border-top: 1px solid #c9cfd5; padding: 1rem 0 }
.pair { display: grid; grid-template-columns: repeat(auto-fit, minmax(17rem, 1fr)); gap: 1rem }
figure { margin: 0 } figure img { display: block; width: 100%; height: 8rem } audio { width: 100%; margin-top: .4rem }
mark { background: #f9cfc9 } del { color: #a3372a }
"""


def _each_in(tag: str, texts: Iterable[str]) -> list[str]:
    return [f"<{tag}>{escaped(text)}</{tag}>" for text in texts]


def _row_class(name: str, score: Score) -> str:
    if name == PLAIN:
        return "first"
    if score.helps:
        return "better"
    return "worse" if score.harms else "same"


def _table(results: Results) -> str:
    titles = cells_of(results.rows[0], results.unit).keys()
    lines = [f"<tr>{''.join(_each_in('th', titles))}</tr>"]
    for row in results.rows:
        name = row["front_end"]
        row_class = _row_class(name, results.scores[row["set"]][name])
        cells = _each_in("td", cells_of(row, results.unit).values())
        lines.append(f'<tr class="{row_class}">{"".join(cells)}</tr>')
    return '<div class="scroll"><table>' + "\n".join(lines) + "</table></div>"


def _command(results: Results) -> str:
    command = results.command()
    return f"<pre>{escaped(command)}</pre>" if command else ""


def summary(results: Results, notes: Sequence[str]) -> str:
    """The table and the advice as HTML, for a notebook, which has a style of its own."""
    paragraphs = "".join(_each_in("p", [*notes, *results.notes(), results.verdict()]))
    return f"<p>{escaped(results.heading())}</p>{_table(results)}{paragraphs}{_command(results)}"


def page(results: Results, subject: str, extractor: ModelExtractor | None) -> bytes:
    """The whole page, in UTF-8.

    `subject` says what was tested on what. `extractor` is that of a recogniser that takes features.
    """
    drawn = find_spec("matplotlib") is not None
    if not drawn:
        warn("the page has no pictures, since they need matplotlib; run 'pip install matplotlib', and this again")
    verdict = f"<p class=verdict>{escaped(results.verdict())}</p>"
    parts = [
        '<!doctype html>\n<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>Front ends compared</title><style>{_STYLE}</style>",
        f"<h1>Front ends compared</h1><p class=note>{escaped(subject)}</p>{verdict}",
        _command(results),
        f"<h2>Error rates</h2><p class=note>{escaped(results.heading())} Green and red are changes beyond chance.</p>",
        _table(results),
        *_each_in("p", results.notes()),
    ]
    if drawn:
        parts.append(f"<p>{image(pictures.rate_plot(results), 'The table as bars')}</p>")
    parts += examples(results, extractor, drawn)
    parts.append(f"<p class=note>Made by kaldi-robust {__version__}.</p></html>\n")
    return "\n".join(parts).encode()
