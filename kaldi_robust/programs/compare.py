"""kaldi-robust compare."""

from __future__ import annotations

from pathlib import Path

from kaldi_robust.cli.job import Job, print_result
from kaldi_robust.cli.program import Program
from kaldi_robust.comparison.candidates import parse_candidate
from kaldi_robust.comparison.options import MOST_DECIBELS, CompareOptions, KaldiOptions, SetOptions, numbers
from kaldi_robust.comparison.run import COMMANDS, Log, Request, run_comparison
from kaldi_robust.errors import InputError, OptionError


def _request(job: Job, options: CompareOptions) -> Request:
    sets = job.options(SetOptions)
    noises = [word for word in job.repeated("noise") if word]
    ratio_lists = job.repeated("snr") or [sets.snr]
    ratios = numbers("snr", ",".join(ratio_lists), -MOST_DECIBELS, MOST_DECIBELS)
    wants_noise = "snr" in job.given or bool(noises)
    if wants_noise and not (noises and ratios):
        raise OptionError("--noise and --snr go together; give a noise, such as --noise=babble, and at least one ratio")
    return Request(
        data=Path(job.arguments[0]),
        options=options,
        sets=sets,
        kaldi=job.options(KaldiOptions),
        recognizer=options.recognizer,
        normalize=options.normalize,
        strengths=numbers("strengths", options.strengths, 0, 1),
        candidates=[parse_candidate(text) for text in job.repeated("candidate") if text],
        noises=noises,
        ratios=ratios,
    )


def run(job: Job) -> None:
    options = job.options(CompareOptions)
    log = Log(note=job.log.info, progress=job.log.info, error=job.log.error)
    results, failed = run_comparison(_request(job, options), log)
    if job.meter:
        job.meter.close()
    files = [f"The page, with examples: {Path(options.out, 'report.html')}"]
    if options.methods == "papers":
        files.append(f"The commands for each row: {Path(options.out, COMMANDS)}")
    print_result(results.as_text(*files))
    if failed:
        raise InputError(
            f"the table lacks {' and '.join(failed)}, which failed (see above); --reuse does only that again"
        )


PROGRAM = Program(
    summary="Test which front end helps your recogniser on your audio.",
    arguments="<data-dir>",
    example="--recognizer=exp/tri3 --noise=babble --snr=5,15 data/test",
    option_sets=[CompareOptions, SetOptions, KaldiOptions],
    run=run,
    details="The data directory needs wav.scp and text, and is only read. It prints each error rate with an interval "
    "for its change, the cost, and the commands to adopt, and writes a page with examples to hear.",
)
