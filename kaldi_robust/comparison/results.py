"""All the trials of a comparison, and what follows from them."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.comparison import table
from kaldi_robust.comparison.adoption import Adoption
from kaldi_robust.comparison.candidates import PLAIN, Candidate
from kaldi_robust.comparison.scoring import CONFIDENCE, LEAST_UTTERANCES, Errors, Score
from kaldi_robust.comparison.sets import TestSet, some_of
from kaldi_robust.comparison.trial import References, Trial

ALL = "all"
"""The name under which several sets are summed."""

_HEADING_WIDTH = 100  # characters
_SECONDS_PER_HOUR = 3600


def _ran_away(trial: Trial) -> Array:
    """For each utterance, whether the recogniser ran away in it."""
    return trial.kinds[:, Errors._fields.index("runaway")] > 0


def _count_unchanged(trial: Trial, plain: Trial) -> int:
    return len({key for key, _ in trial.digests & plain.digests})


def _count_same_words(trial: Trial, plain: Trial) -> int:
    return sum(tokens == plain.tokens[key] for key, tokens in trial.tokens.items())


@dataclass(frozen=True)
class Results:
    references: References
    seconds: float
    """The duration of one set's audio."""
    adoption: Adoption
    sets: Sequence[TestSet]
    candidates: Sequence[Candidate]
    """The front ends that did not fail. The first is plain."""
    trials: dict[tuple[str, str], Trial]
    """Each trial, by the names of its set and its candidate."""
    hints: Sequence[str]
    """What the user should know of the scoring and of the papers' methods."""

    @property
    def unit(self) -> str:
        return "character" if self.references.normalize.characters else "word"

    @cached_property
    def _groups(self) -> dict[str, list[str]]:
        """The names of the sets in each part of the table. Each set is a part, and so is the sum of several."""
        groups = {test.name: [test.name] for test in self.sets}
        if len(groups) > 1:
            groups[ALL] = list(groups)
        return groups

    @cached_property
    def _lengths(self) -> Array:
        """The number of tokens in each reference."""
        return np.array([len(tokens) for tokens in self.references.tokens.values()])

    def _trials(self, group: str, name: str) -> list[Trial]:
        return [self.trials[test, name] for test in self._groups[group]]

    def _score(self, group: str, name: str) -> Score:
        errors = np.array([trial.errors for trial in self._trials(group, name)])
        plain_errors = np.array([trial.errors for trial in self._trials(group, PLAIN)])
        return Score.of(errors, plain_errors, self._lengths)

    @cached_property
    def scores(self) -> dict[str, dict[str, Score]]:
        """Each score, by the name of its set, or `ALL`, and then by that of its candidate."""
        names = [candidate.name for candidate in self.candidates]
        return {group: {name: self._score(group, name) for name in names} for group in self._groups}

    @property
    def overall(self) -> dict[str, Score]:
        """Each candidate's score over all the sets."""
        return self.scores[ALL if len(self.sets) > 1 else self.sets[0].name]

    def ranked(self) -> list[Candidate]:
        """All the candidates but plain, from the fewest errors up."""
        return sorted(self.candidates[1:], key=lambda candidate: self.overall[candidate.name].errors)

    @cached_property
    def best(self) -> Candidate | None:
        """The candidate with the fewest errors, of those that help by more than chance would."""
        return next((candidate for candidate in self.ranked() if self.overall[candidate.name].helps), None)

    def _row(self, group: str, name: str) -> table.Row:
        score = self.scores[group][name]
        trials = self._trials(group, name)
        pairs = list(zip(trials, self._trials(group, PLAIN), strict=True))
        totals = np.concatenate([trial.kinds for trial in trials]).sum(axis=0)
        insertions, deletions, substitutions, runaways = totals.tolist()
        processor_seconds = np.mean([trial.front.seconds for trial in trials])
        return {
            "set": group,
            "front_end": name,
            "errors": score.errors,
            "length": score.length,
            "rate": score.rate,
            "change": score.change,
            "low": score.low,
            "high": score.high,
            "insertions": insertions,
            "deletions": deletions,
            "substitutions": substitutions,
            "utterances": len(trials) * len(self._lengths),
            "unchanged": sum(_count_unchanged(trial, plain) for trial, plain in pairs),
            "same_words": sum(_count_same_words(trial, plain) for trial, plain in pairs),
            "runaways": runaways,
            "cost": float(_SECONDS_PER_HOUR * processor_seconds / self.seconds),
        }

    @cached_property
    def rows(self) -> list[table.Row]:
        return [self._row(group, name) for group, scores in self.scores.items() for name in scores]

    def heading(self) -> str:
        """A few sentences that say how to read the table."""
        count = len(self._lengths)
        interval = f"The change from plain has a {CONFIDENCE}% interval. " if count >= LEAST_UTTERANCES else ""
        return (
            f"{self.unit.title()} error rates in percent, on {count} utterances ({self._lengths.sum()} {self.unit}s, "
            f"{self.seconds / 60:.1f} minutes). {interval}The cost is the front end's processor time for an hour of "
            "audio. The last columns count the utterances whose audio or features the front end left unchanged, those "
            "with the same words as plain, and those in which the recogniser ran away."
        )

    def _rate_on(self, trial: Trial, chosen: Array) -> float:
        """The error rate in percent on the utterances where `chosen` is true."""
        return float(100 * trial.errors[chosen].sum() / max(self._lengths[chosen].sum(), 1))

    def _runaway_notes(self) -> Iterator[str]:
        """One loop can decide a row, so each row that has any runaways also gets its rate without them."""
        for (test, name), trial in self.trials.items():
            runaways = _ran_away(trial)
            if not runaways.any():
                continue
            keys = [key for key, ran_away in zip(self.references.tokens, runaways, strict=True) if ran_away]
            note = f"With {name} on {test}, the recogniser ran away in {some_of(keys)}."
            plain = self.trials[test, PLAIN]
            others = ~runaways & ~_ran_away(plain)
            if others.any():
                against = "" if name == PLAIN else f", against {self._rate_on(plain, others):.1f}% for plain"
                note += f" Without runaways the rate is {self._rate_on(trial, others):.1f}%{against}."
            yield note

    def _papers_note(self) -> list[str]:
        """Name the best of the papers' methods that need no estimator, if it helps and yet is not the winner."""
        theirs = [each for each in self.ranked() if each.script and not each.script.has_estimator]
        best = next((each for each in theirs if self.overall[each.name].helps), None)
        if best is None or best == self.best:
            return []
        rate = self.overall[best.name].rate
        return [f"Of the papers' methods without our estimator, {best.name} helps most, with {rate:.1f}%."]

    def notes(self) -> list[str]:
        return [*self.hints, *self._runaway_notes(), *self._papers_note()]

    @cached_property
    def commands(self) -> dict[str, str]:
        """The commands that adopt each front end but plain, one to a line. A function has none."""
        return {candidate.name: self.adoption.commands(candidate) for candidate in self.candidates[1:]}

    def command(self) -> str:
        """The commands that adopt the best front end. There are none if nothing helps."""
        return self.commands[self.best.name] if self.best else ""

    def _verdict_for_plain(self) -> str:
        text = "Nothing here helps by more than chance would, so keep your plain front end."
        ranked = self.ranked()
        if ranked and self.overall[ranked[0].name].change < 0:
            text += f" {ranked[0].name} is ahead, and more utterances would show whether that holds."
        return text

    def _verdict_for(self, name: str) -> str:
        scope = " over all sets" if len(self.sets) > 1 else ""
        text = f"{name} helps most: {self.overall[PLAIN].rate:.1f}% becomes {self.overall[name].rate:.1f}%{scope}."
        if harmed := [test.name for test in self.sets if self.scores[test.name][name].harms]:
            text += f" But it does harm on the set {' and '.join(harmed)}."
        if self.command():
            text += " To adopt it:"
        return text

    def verdict(self) -> str:
        """A few sentences on what to adopt, which lead to the `command`."""
        if len(self._lengths) < LEAST_UTTERANCES:
            return f"Nothing can be told from so few utterances; give {LEAST_UTTERANCES} at least, or a hundred."
        return self._verdict_for(self.best.name) if self.best else self._verdict_for_plain()

    def advice(self) -> str:
        """The verdict, and below it any command."""
        command = self.command()
        return f"{self.verdict()}\n{textwrap.indent(command, '    ')}" if command else self.verdict()

    def as_text(self, *more_notes: str) -> str:
        """The heading, the table, the notes and the advice, for a terminal."""
        lines = [*textwrap.wrap(self.heading(), _HEADING_WIDTH), *table.as_columns(self.rows, self.unit)]
        paragraphs = ["\n".join(lines), "\n".join([*self.notes(), *more_notes]), self.advice()]
        return "\n\n".join(filter(None, paragraphs)) + "\n"
