"""kaldi-robust compare."""

from __future__ import annotations

import os
from pathlib import Path

from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.comparison.candidates import parse_candidate
from kaldi_robust.comparison.options import MOST_DECIBELS, CompareOptions, KaldiOptions, SetOptions, numbers
from kaldi_robust.comparison.run import Log, Request, run_comparison
from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.io.sinks import open_output


def run(job: Job) -> None:
    options, sets = job.options(CompareOptions), job.options(SetOptions)
    noises = [word for word in job.repeated("noise") if word]
    ratios = numbers("snr", ",".join(job.repeated("snr") or [sets.snr]), -MOST_DECIBELS, MOST_DECIBELS)
    if ("snr" in job.given or noises) and not (noises and ratios):
        raise OptionError("--noise and --snr go together; give a noise, such as --noise=babble, and at least one ratio")
    request = Request(
        Path(job.arguments[0]),
        options,
        sets,
        job.options(KaldiOptions),
        options.recognizer,
        options.normalize,
        numbers("strengths", options.strengths, 0, 1),
        [parse_candidate(text) for text in job.repeated("candidate") if text],
        noises,
        ratios,
    )
    results, failed = run_comparison(request, Log(job.log.info, job.log.info, job.log.error))
    if job.meter:
        job.meter.close()
    with open_output("-") as sink:
        sink.write(os.fsencode(f"{results.as_text()}\nThe page, with examples: {Path(options.out, 'report.html')}\n"))
    if failed:
        raise InputError(
            f"the table lacks {' and '.join(failed)}, which failed (see above); --reuse does only that again"
        )


PROGRAM = Program(
    "Test which front end helps your recogniser on your audio.",
    "<data-dir>",
    "--recognizer=exp/tri3 --noise=babble --snr=5,15 data/test",
    [CompareOptions, SetOptions, KaldiOptions],
    run,
    "The data directory needs wav.scp and text, and is only read. It prints each error rate with an interval for its "
    "change, the cost, and the command to adopt, and writes a page with examples to hear.",
)
