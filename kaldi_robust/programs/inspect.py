"""kaldi-robust inspect."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import partial
from typing import Any

from kaldi_robust.cli.job import Job, print_result
from kaldi_robust.cli.program import Program
from kaldi_robust.cli.tasks import measure_recordings, recording_in
from kaldi_robust.corpus.data_dirs import recording_tasks
from kaldi_robust.corpus.drafts import Drafts
from kaldi_robust.corpus.reading import open_corpus
from kaldi_robust.corpus.running import Task
from kaldi_robust.estimator.weights import load_weights
from kaldi_robust.front_end.speech.quality import COLUMNS, LEAVE, NO_SPEECH, faults_of, inspected
from kaldi_robust.io import spreadsheet
from kaldi_robust.microphones.options import LayoutOptions
from kaldi_robust.options import option

_FORMATS = dict(zip(COLUMNS, ("d", ".2f", ".1f", ".3f", ".1f", ".1f", ".0f", ".4f", "", ""), strict=True))
"""How each column's values are written."""


@dataclass(frozen=True, kw_only=True)
class InspectOptions(LayoutOptions):
    channel: int = option(-1, "The only channel to measure, from 0; -1 measures each", minimum=-1)
    nj: int = option(1, "Number of parallel jobs", minimum=1, maximum=1024)


def _rows(options: InspectOptions, task: Task, _: Drafts) -> list[dict[str, Any]]:
    audio = task.corpus.recording(recording_in(task))
    return inspected(audio, audio.chosen_channels(options.channel), options)


def _summary(rows: list[dict[str, Any]]) -> str:
    seconds = sum(row["seconds"] for row in rows)
    speech_seconds = sum(row["seconds"] * (row["speech_share"] or 0) for row in rows)
    counts = Counter(f"with {fault}" for row in rows for fault in faults_of(row))
    counts["with no speech"] += sum(row["advice"] == NO_SPEECH for row in rows)
    counts["to leave alone"] += sum(row["advice"] == LEAVE for row in rows)
    findings = ", ".join(f"{count} {finding}" for finding, count in counts.most_common() if count)
    channels = "1 channel lasts" if len(rows) == 1 else f"{len(rows)} channels last"
    return f"{channels} {seconds / 60:.1f} minutes, of which {speech_seconds / 60:.1f} are speech; {findings}"


def _cells(key: str, row: dict[str, Any]) -> list[str]:
    figures = ["" if row[name] is None else format(row[name], form) for name, form in _FORMATS.items()]
    return [spreadsheet.as_text(key), *figures]


def run(job: Job) -> None:
    options = job.options(InspectOptions)
    corpus = open_corpus(job.arguments[0], job.log.info)
    load_weights(options.estimator)  # so that a bad file is one error, not one for each recording
    results = measure_recordings(job, partial(_rows, options), recording_tasks(corpus), options.nj)
    rows = [(key, row) for key, result in results.items() for row in result.value]
    cells = [_cells(key, row) for key, row in rows]
    print_result(spreadsheet.as_tsv([["key", *COLUMNS], *cells]))
    if rows:
        job.log.info(_summary([row for _, row in rows]))


PROGRAM = Program(
    summary="Measure the speech, noise, echo, bandwidth and clipping of recordings, and say what would help.",
    arguments="<data-dir-or-folder-or-file>",
    example="calls >calls.tsv",
    option_sets=[InspectOptions],
    run=run,
    details="It needs no transcript. It prints a table with tabs, with a row for each recording and channel.",
)
