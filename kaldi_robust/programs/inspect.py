"""kaldi-robust inspect."""

from __future__ import annotations

import os
from collections import Counter
from dataclasses import dataclass
from functools import partial
from typing import Any

from kaldi_robust.cli.batch.file_by_file import each_in_parallel
from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.estimator.options import EstimatorOptions
from kaldi_robust.estimator.weights import load_weights
from kaldi_robust.io.corpus import Corpus
from kaldi_robust.io.data_dirs import open_recordings
from kaldi_robust.io.sinks import open_output
from kaldi_robust.methods.activity.quality import COLUMNS, LEAVE, NO_SPEECH, faults_of, inspected
from kaldi_robust.options import option

_FORMATS = dict(zip(COLUMNS, ("d", ".2f", ".1f", ".3f", ".1f", ".1f", ".0f", ".4f", ""), strict=True))


@dataclass(frozen=True, kw_only=True)
class InspectOptions(EstimatorOptions):
    channel: int = option(-1, "The only channel to measure, from 0; -1 measures each", minimum=-1)
    nj: int = option(1, "Number of parallel jobs", minimum=1, maximum=1024)


def _rows(corpus: Corpus, options: InspectOptions, key: str) -> list[dict[str, Any]]:
    audio = corpus.recording(key)
    numbers = audio.chosen_channels(options.channel)
    return inspected(
        ((number, audio.channel(number)) for number in numbers), audio.rate, load_weights(options.estimator)
    )


def _summary(rows: list[dict[str, Any]]) -> str:
    seconds, speech = (
        sum(row["seconds"] * (row["speech_share"] or 0 if only else 1) for row in rows) for only in (0, 1)
    )
    counts = Counter(f"with {fault}" for row in rows for fault in faults_of(row))
    counts.update({"with no speech": sum(row["advice"] == NO_SPEECH for row in rows)})
    counts.update({"to leave alone": sum(row["advice"] == LEAVE for row in rows)})
    findings = ", ".join(f"{count} {finding}" for finding, count in counts.most_common() if count)
    channels = "1 channel lasts" if len(rows) == 1 else f"{len(rows)} channels last"
    return f"{channels} {seconds / 60:.1f} minutes, of which {speech / 60:.1f} are speech; {findings}"


def run(job: Job) -> None:
    options, corpus = job.options(InspectOptions), open_recordings(job.arguments[0], job.log.info).corpus
    load_weights(options.estimator)
    found = dict(each_in_parallel(job, partial(_rows, corpus, options), list(corpus.recordings), options.nj))
    with open_output("-") as sink:
        sink.write("\t".join(["key", *COLUMNS]).encode() + b"\n")
        for key in corpus.recordings:
            for row in found.get(key, []):
                cells = ["" if row[name] is None else format(row[name], form) for name, form in _FORMATS.items()]
                sink.write(os.fsencode("\t".join([key, *cells]) + "\n"))
    if found:
        job.log.info(_summary([row for rows in found.values() for row in rows]))


PROGRAM = Program(
    "Measure the speech, noise, echo, bandwidth and clipping of recordings, and say what would help.",
    "<data-dir-or-folder-or-file>",
    "calls >calls.tsv",
    [InspectOptions],
    run,
    "It needs no transcript. It prints a table with tabs, with a row for each recording and channel.",
)
