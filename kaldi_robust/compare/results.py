"""All the trials of a comparison, and what follows from them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldi_robust.compare.candidates import PLAIN, Candidate
from kaldi_robust.compare.scoring import CONFIDENCE, Score, tokens
from kaldi_robust.compare.sets import Data, TestSet
from kaldi_robust.compare.trial import Trial

ALL = "all"
_LEAST_UTTERANCES = 10  # with fewer, a bootstrap's intervals are far too narrow


@dataclass(frozen=True)
class Results:
    data: Data
    seconds: float
    """Of one set's audio."""
    characters: bool
    sets: Sequence[TestSet]
    candidates: Sequence[Candidate]
    """The first is plain."""
    trials: dict[tuple[str, str], Trial]
    """By the names of the set and of the candidate."""

    @property
    def unit(self) -> str:
        return "character" if self.characters else "word"

    @cached_property
    def scores(self) -> dict[str, dict[str, Score]]:
        """By set and candidate. Several sets are followed by their sum."""
        lengths = np.array([len(tokens(text, self.characters)) for text in self.data.texts.values()])
        groups = {test.name: [test.name] for test in self.sets}
        groups |= {ALL: list(groups)} if len(groups) > 1 else {}

        def score(names: list[str], candidate: str) -> Score:
            errors, plain = (np.array([self.trials[n, each].errors for n in names]) for each in (candidate, PLAIN))
            return Score.of(errors, plain, lengths)

        return {group: {c.name: score(names, c.name) for c in self.candidates} for group, names in groups.items()}

    @property
    def overall(self) -> dict[str, Score]:
        return [*self.scores.values()][-1]

    def ranked(self) -> list[Candidate]:
        """All but plain, from the fewest errors up."""
        return sorted(self.candidates[1:], key=lambda candidate: self.overall[candidate.name].errors)

    def heading(self) -> str:
        length = next(iter(self.scores.values()))[PLAIN].length
        return (
            f"{self.unit.title()} error rates in percent, on {len(self.data.texts)} utterances ({length} {self.unit}s, "
            f"{self.seconds / 60:.1f} minutes). The change from plain has a {CONFIDENCE}% interval. The cost is the "
            "front end's processor time for an hour of audio."
        )

    def rows(self) -> Iterator[tuple[str, ...]]:
        """The table, with its header."""
        yield "Set", "Front end", "Errors", "CER" if self.characters else "WER", "Change", "Interval", "Cost, s"
        for group, scores in self.scores.items():
            for name, score in scores.items():
                costs = [self.trials[each.name, name].front.seconds for each in self.sets if group in (each.name, ALL)]
                change = (
                    (f"{score.change:+.2f}", f"{score.low:+.2f} to {score.high:+.2f}") if name != PLAIN else ("", "")
                )
                cost = f"{3600 * np.mean(costs) / self.seconds:.1f}"
                yield group, name, str(score.errors), f"{score.rate:.2f}", *change, cost

    def verdict(self) -> tuple[str, str]:
        """A few sentences, and the command line to adopt, if there is one."""
        if len(self.data.texts) < _LEAST_UTTERANCES:
            return f"Nothing can be told from so few utterances; give {_LEAST_UTTERANCES} at least, or a hundred.", ""
        ranked = self.ranked()
        best = next((candidate for candidate in ranked if self.overall[candidate.name].high < 0), None)
        if best is None:
            text = "Nothing here helps by more than chance would, so keep your plain front end."
            if ranked and self.overall[ranked[0].name].change < 0:
                text += f" {ranked[0].name} is ahead, and more utterances would show whether that holds."
            return text, ""
        before, after = self.overall[PLAIN].rate, self.overall[best.name].rate
        text = f"{best.name} helps most: {before:.1f}% becomes {after:.1f}%{' over all sets' * (len(self.sets) > 1)}."
        if harmed := [test.name for test in self.sets if self.scores[test.name][best.name].low > 0]:
            text += f" But it does harm on the set {' and '.join(harmed)}."
        return f"{text} To adopt it:", best.advice or best.command

    def as_text(self) -> str:
        import textwrap

        rows = list(self.rows())
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = textwrap.wrap(self.heading(), 100)
        for before, row in zip([("",), *rows], rows, strict=False):
            lines += [""] * (row[0] != before[0])
            cells = [
                f"{cell:{'<' if n < 2 else '>'}{width}}"
                for n, (cell, width) in enumerate(zip(row, widths, strict=True))
            ]
            lines.append("  ".join(cells))
        verdict, command = self.verdict()
        return "\n".join([*lines, "", verdict, *[f"    {command}"] * bool(command), ""])
