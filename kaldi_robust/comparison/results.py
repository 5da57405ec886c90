"""All the trials of a comparison, and what follows from them."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from kaldi_robust.comparison.candidates import PLAIN, Candidate, Source
from kaldi_robust.comparison.scoring import CONFIDENCE, LEAST_UTTERANCES, Score
from kaldi_robust.comparison.sets import TestSet, some_of
from kaldi_robust.comparison.shell import quoted
from kaldi_robust.comparison.trial import References, Trial
from kaldi_robust.io import spreadsheet

ALL = "all"
_COUNTS = {
    "insertions": "Ins",
    "deletions": "Del",
    "substitutions": "Sub",
    "unchanged": "Unchanged",
    "same_words": "Same words",
    "runaways": "Runaways",
}


def _signed(value: float) -> str:
    return "" if np.isnan(value) else f"{value:+.2f}"


@dataclass(frozen=True)
class Results:
    references: References
    seconds: float
    """Of one set's audio."""
    source: Source
    """The user's own data directory."""
    sets: Sequence[TestSet]
    candidates: Sequence[Candidate]
    """The first is plain."""
    trials: dict[tuple[str, str], Trial]
    """By the names of the set and of the candidate."""
    hints: Sequence[str]

    @property
    def unit(self) -> str:
        return "character" if self.references.normalize.characters else "word"

    @cached_property
    def _groups(self) -> dict[str, list[str]]:
        """Several sets are followed by their sum."""
        groups = {test.name: [test.name] for test in self.sets}
        return groups | ({ALL: list(groups)} if len(groups) > 1 else {})

    @cached_property
    def _lengths(self) -> Any:
        return np.array([len(words) for words in self.references.tokens.values()])

    def _errors(self, group: str, name: str) -> Any:
        return np.array([self.trials[each, name].errors for each in self._groups[group]])

    @cached_property
    def scores(self) -> dict[str, dict[str, Score]]:
        """By set and candidate."""
        return {
            group: {
                name: Score.of(self._errors(group, name), self._errors(group, PLAIN), self._lengths)
                for name, *_ in self.candidates
            }
            for group in self._groups
        }

    @property
    def overall(self) -> dict[str, Score]:
        return [*self.scores.values()][-1]

    def ranked(self) -> list[Candidate]:
        """All but plain, from the fewest errors up."""
        return sorted(self.candidates[1:], key=lambda candidate: self.overall[candidate.name].errors)

    def _row(self, group: str, name: str) -> dict[str, Any]:
        pairs = [(self.trials[each, name], self.trials[each, PLAIN]) for each in self._groups[group]]
        score, kinds = self.scores[group][name], np.sum([trial.kinds for trial, _ in pairs], axis=(0, 1)).tolist()
        return {
            "set": group,
            "front_end": name,
            "errors": score.errors,
            "length": score.length,
            "rate": score.rate,
            "change": score.change,
            "low": score.low,
            "high": score.high,
            "insertions": kinds[0],
            "deletions": kinds[1],
            "substitutions": kinds[2],
            "utterances": len(pairs) * len(self._lengths),
            "unchanged": sum(len(trial.digests & plain.digests) for trial, plain in pairs),
            "same_words": sum(
                words == plain.tokens[key] for trial, plain in pairs for key, words in trial.tokens.items()
            ),
            "runaways": kinds[3],
            "cost": float(3600 * np.mean([trial.front.seconds for trial, _ in pairs]) / self.seconds),
        }

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        return [self._row(group, name) for group, scores in self.scores.items() for name in scores]

    def heading(self) -> str:
        count = len(self._lengths)
        interval = f"The change from plain has a {CONFIDENCE}% interval. " * (count >= LEAST_UTTERANCES)
        return (
            f"{self.unit.title()} error rates in percent, on {count} utterances ({self._lengths.sum()} {self.unit}s, "
            f"{self.seconds / 60:.1f} minutes). {interval}The cost is the front end's processor time for an hour of "
            "audio. The last columns count the utterances whose audio or features the front end left unchanged, those "
            "with the same words as plain, and those in which the recogniser ran away."
        )

    def cells(self) -> Iterator[list[str]]:
        """The table, with its header."""
        rate = f"{self.unit[0].upper()}ER"
        yield ["Set", "Front end", "Errors", rate, "Change", "Interval", "Cost, s", *_COUNTS.values()]
        for row in self.rows:
            compared = row["front_end"] != PLAIN
            interval = f"{_signed(row['low'])} to {_signed(row['high'])}" * (compared and not np.isnan(row["low"]))
            figures = [str(row["errors"]), f"{row['rate']:.2f}", _signed(row["change"]) * compared, interval]
            yield [row["set"], row["front_end"], *figures, f"{row['cost']:.1f}", *(str(row[name]) for name in _COUNTS)]

    def as_tsv(self) -> str:
        """A spreadsheet would take a name or an interval that starts with a sign for a formula."""
        header, *table = self.cells()
        lines = [[*header, "Length", "Low", "High"]]
        for cells, row in zip(table, self.rows, strict=True):
            names = [spreadsheet.as_text(name) for name in cells[:2]]
            interval, ends = " " * bool(cells[5]) + cells[5], [_signed(row[end]) for end in ("low", "high")]
            lines.append([*names, *cells[2:5], interval, *cells[6:], str(row["length"]), *ends])
        return spreadsheet.as_tsv(lines)

    def runaway_notes(self) -> Iterator[str]:
        """One loop can decide a row, so each row that has any also gets its figure without them."""
        keys = np.array(list(self.references.tokens), object)
        for (test, name), trial in self.trials.items():
            if (runaway := trial.kinds[:, 3] > 0).any():
                plain, note = self.trials[test, PLAIN], f"With {name} on {test}, the recogniser ran away in "
                others = ~runaway & (plain.kinds[:, 3] == 0)
                rates = (
                    100 * each.errors[others].sum() / max(self._lengths[others].sum(), 1) for each in (trial, plain)
                )
                figures = (
                    " Without runaways the rate is {:.1f}%" + ", against {:.1f}% for plain" * (name != PLAIN) + "."
                )
                yield f"{note}{some_of(keys[runaway].tolist())}." + figures.format(*rates) * bool(others.any())

    @cached_property
    def best(self) -> Candidate | None:
        """The one with the fewest errors, of those that help by more than chance would."""
        return next((candidate for candidate in self.ranked() if self.overall[candidate.name].high < 0), None)

    def command(self) -> str:
        """The line to adopt, if there is one."""
        if not self.best or not self.best.program:
            return self.best.command if self.best else ""
        stem = "feats" if self.best.makes_features else "enhanced"
        tables = f"scp:{self.source.folder / 'wav.scp'}", f"ark,scp:{stem}.ark,{stem}.scp"
        return quoted(self.best.program, *self.best.words(self.source), *tables)

    def verdict(self) -> str:
        """A few sentences, which lead to the `command`."""
        if len(self._lengths) < LEAST_UTTERANCES:
            return f"Nothing can be told from so few utterances; give {LEAST_UTTERANCES} at least, or a hundred."
        if not (best := self.best):
            text, ranked = "Nothing here helps by more than chance would, so keep your plain front end.", self.ranked()
            if ranked and self.overall[ranked[0].name].change < 0:
                text += f" {ranked[0].name} is ahead, and more utterances would show whether that holds."
            return text
        before, after = self.overall[PLAIN].rate, self.overall[best.name].rate
        text = f"{best.name} helps most: {before:.1f}% becomes {after:.1f}%{' over all sets' * (len(self.sets) > 1)}."
        if harmed := [test.name for test in self.sets if self.scores[test.name][best.name].low > 0]:
            text += f" But it does harm on the set {' and '.join(harmed)}."
        return text + " To adopt it:" * bool(self.command())

    def advice(self) -> str:
        return self.verdict() + f"\n    {self.command()}" * bool(self.command())

    def notes(self) -> list[str]:
        return [*self.hints, *self.runaway_notes()]

    def as_text(self) -> str:
        rows = list(self.cells())
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = textwrap.wrap(self.heading(), 100)
        for before, row in zip([[""], *rows], rows, strict=False):
            lines += [""] * (row[0] != before[0])
            cells = [
                f"{cell:{'<' if n < 2 else '>'}{width}}"
                for n, (cell, width) in enumerate(zip(row, widths, strict=True))
            ]
            lines.append("  ".join(cells))
        return "\n\n".join(["\n".join(lines), *self.notes(), self.advice()]) + "\n"
