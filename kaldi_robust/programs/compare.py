"""kaldi-robust compare."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import fields
from pathlib import Path

from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.compare.candidates import PLAIN, Candidate, apply_candidate, parse_candidate
from kaldi_robust.compare.choice import choose_recognizer
from kaldi_robust.compare.hub import HubRecognizer
from kaldi_robust.compare.kaldi import KaldiRecognizer
from kaldi_robust.compare.noises import find_noise
from kaldi_robust.compare.options import CompareOptions, HubOptions, KaldiOptions, SetOptions, numbers
from kaldi_robust.compare.page import page
from kaldi_robust.compare.recognizer import Recognizer
from kaldi_robust.compare.results import Results
from kaldi_robust.compare.scoring import tokens
from kaldi_robust.compare.sets import Data, TestSet, given_set, noisy_set, read_data
from kaldi_robust.compare.trial import Trial, run_trial
from kaldi_robust.compare.workspace import Workspace, open_workspace, save
from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.io.sinks import open_output
from kaldi_robust.options import flag

_MOST_DECIBELS = 100


def _refuse_repeats(kind: str, names: Iterable[str]) -> None:
    """Names become folders, which some file systems do not tell apart by case."""
    if repeated := [name for name, count in Counter(map(str.casefold, names)).items() if count > 1]:
        raise OptionError(f"two {kind} are called '{repeated[0]}'; rename one")


def _recognizer(job: Job, data: Path) -> Recognizer:
    name = job.options(CompareOptions).recognizer
    recognizer = choose_recognizer(name, data, job.options(KaldiOptions), job.options(HubOptions), job.log.info)
    for kind, options in ((KaldiRecognizer, KaldiOptions), (HubRecognizer, HubOptions)):
        if not isinstance(recognizer, kind) and (unused := [f.name for f in fields(options) if f.name in job.given]):
            job.log.warning(f"With this kind of recogniser, these have no effect: {' '.join(map(flag, unused))}")
    return recognizer


def _candidates(job: Job, recognizer: Recognizer) -> list[Candidate]:
    own = recognizer.candidates(numbers("strengths", job.options(CompareOptions).strengths, 0, 1))
    candidates = [*own, *(parse_candidate(text) for text in job.repeated("candidate") if text)]
    _refuse_repeats("front ends", (candidate.name for candidate in candidates))
    for candidate in candidates:
        if candidate.makes_features and not recognizer.extractor:
            raise OptionError(f"the candidate '{candidate.name}' makes features, which only a Kaldi model can take")
    return candidates


def _trials(
    job: Job, workspace: Workspace, recognizer: Recognizer, candidate: Candidate, sets: Sequence[TestSet], data: Data
) -> dict[tuple[str, str], Trial]:
    """Those of one candidate; none if its command fails, so that the others are still compared."""
    trials = {}
    for test in sets:
        try:
            front = apply_candidate(workspace, candidate, test, data)
        except InputError as error:
            message = f"the front end '{candidate.name}' failed on the set {test.name}: {error}"
            if candidate.name == PLAIN:
                raise InputError(message) from None
            job.log.error(message)
            return {}
        names = test.name, candidate.name
        trials[names] = run_trial(workspace, recognizer, front, data, names, job.options(CompareOptions).characters)
        job.log.info(f"{candidate.name} on {test.name}: {trials[names].errors.sum()} errors")
    return trials


def run(job: Job) -> None:
    options, setting, folder = job.options(CompareOptions), job.options(SetOptions), Path(job.arguments[0])
    corpus, data = read_data(folder, setting.limit)
    recognizer = _recognizer(job, folder)
    candidates = _candidates(job, recognizer)
    noises = [find_noise(word) for word in dict.fromkeys(job.repeated("noise")) if word]
    ratios = numbers("snr", ",".join(job.repeated("snr") or [setting.snr]), -_MOST_DECIBELS, _MOST_DECIBELS)
    _refuse_repeats("noises", (noise.name for noise in noises))
    if ("snr" in job.given or noises) and not (noises and ratios):
        raise OptionError("--noise and --snr go together; give a noise, such as --noise=babble, and at least one ratio")
    with open_workspace(options.out) as workspace:
        given, data, seconds = given_set(workspace, corpus, data, setting.channel, job.map)
        job.looped = False  # the comparison is this program's result, not the copies
        if not any(tokens(text, options.characters) for text in data.texts.values()):
            raise InputError(f"{folder / 'text'} has no words, so there is no error rate; add the transcripts")
        sets = [given, *(noisy_set(workspace, given, data, noise, snr) for noise in noises for snr in ratios)]
        trials: dict[tuple[str, str], Trial] = {}
        for candidate in candidates:
            trials |= _trials(job, workspace, recognizer, candidate, sets, data)
        working = [candidate for candidate in candidates if (given.name, candidate.name) in trials]
        results = Results(data, seconds, options.characters, sets, working, trials)
        save(workspace.folder / "results.tsv", "".join("\t".join(row) + "\n" for row in results.rows()))
        save(workspace.folder / "report.html", page(results, f"{options.recognizer} on {folder}", recognizer.extractor))
    if job.meter:
        job.meter.close()
    with open_output("-") as sink:
        sink.write(os.fsencode(f"{results.as_text()}\nThe page, with examples: {Path(options.out, 'report.html')}\n"))
    if failed := [candidate.name for candidate in candidates if candidate not in working]:
        raise InputError(f"the table lacks {' and '.join(failed)}, which failed (see above); a rerun does only that")


PROGRAM = Program(
    "Test which front end helps your recogniser on your audio.",
    "<data-dir>",
    "--recognizer=exp/tri3 --noise=babble --snr=5,15 data/test",
    [CompareOptions, SetOptions, KaldiOptions, HubOptions],
    run,
    "The data directory needs wav.scp and text, and is only read. It prints each error rate with an interval for its "
    "change, the cost, and the command to adopt, and writes a page with examples to hear.",
)
