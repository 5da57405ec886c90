"""The papers' methods as candidates: what all recognisers share, and the one method for those that take audio."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from kaldi_robust.comparison.candidates import Candidate
from kaldi_robust.comparison.scripts import Pipeline, Places, Script, Statistics, own
from kaldi_robust.comparison.training import Training


class Situation(NamedTuple):
    """What decides how the methods are run, apart from the recogniser."""

    training: Training | None
    rates: Collection[int]
    """The sample rates of the test audio, in Hz."""
    speakers_in_runs: bool
    """Whether each speaker's utterances are consecutive."""
    estimator: str | None
    """The value of --estimator, or None if our own front end is not to be tried."""


@dataclass
class Plan:
    """The methods that are tried, and what the user should know of those and of the others."""

    candidates: list[Candidate] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add(self, name: str, script: Script) -> None:
        self.candidates.append(Candidate(name, script=script))

    def pass_over(self, method: str, reason: str) -> None:
        self.notes.append(f"{method} was passed over, since {reason}.")


def ppdn_statistics(plan: Plan, training: Training | None, rates: Collection[float]) -> list[Statistics]:
    """The clean statistics for PPDN of audio at those rates. There are none where the built-in ones must serve."""
    if training is None:
        plan.notes.append("PPDN has the built-in statistics, since there is no --train-data.")
        return []
    if len({*training.rates, *rates}) > 1:
        plan.notes.append(
            f"PPDN has the built-in statistics, since those of {training.name} would hold at its own sample rate only."
        )
        return []

    def measure(lists: Path, file: Path) -> Pipeline:
        source = training.source(lists)
        return [own("compute-ppdn-stats", *source.audio_flags(), source.wav_table, file)]

    return [Statistics("train.ppdn", measure)]


def plan_for_audio(situation: Situation) -> Plan:
    """The plan for a recogniser that takes audio. Of the five methods, only PPDN gives audio."""
    plan = Plan()
    statistics = ppdn_statistics(plan, situation.training, situation.rates)

    def normalize(places: Places) -> list[Pipeline]:
        source = places.source
        flags = [f"--clean-stats={places.statistics[each.name]}" for each in statistics]
        return [[own("apply-ppdn", *flags, *source.audio_flags(), source.wav_table, places.output)]]

    plan.add("ppdn", Script(normalize, statistics, makes_features=False))
    reason = "it works on features, and this recogniser takes audio"
    for method in ("Histogram equalisation", "Channel equalisation", "Warping", "Pole normalisation"):
        plan.pass_over(method, reason)
    return plan
