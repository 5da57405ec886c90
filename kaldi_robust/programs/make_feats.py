"""kaldi-robust make-feats."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from kaldi_robust.cli.command_line import parse
from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.cli.tasks import Watcher
from kaldi_robust.corpus.features import FAILURES, FeatureDir, Piece, open_feature_dir
from kaldi_robust.corpus.ledger import Result
from kaldi_robust.corpus.output import Output
from kaldi_robust.corpus.running import Run
from kaldi_robust.options import Options, declarations, flag, option, spell
from kaldi_robust.programs import module_name, names
from kaldi_robust.programs.shared.conversion import Receipt
from kaldi_robust.programs.shared.settings import Plan, plan

TYPES = tuple(match[1] for name in names() if (match := re.fullmatch(r"compute-(?!and-)(.*)-feats", name)))
_FAILURES_LOGGED = 100


@dataclass(frozen=True, kw_only=True)
class MakeFeatsOptions(Options):
    type: str = option("mfcc", "The features, as compute-TYPE-feats makes them and with its options", choices=TYPES)
    nj: int = option(1, "Number of parallel jobs; the output does not depend on it", minimum=1, maximum=1024)
    compress: bool = option(False, "Store about a byte per value, as Kaldi's scripts do; this is lossy")
    output_dir: str = option("", "For a folder of audio files, where to make the data directory; by default, in it")


def _module(kind: str) -> str:
    return module_name(f"compute-{kind}-feats")


def _program(kind: str, argv: Sequence[str]) -> Program:
    program: Program = import_module(_module(kind)).PROGRAM
    return program.given(argv)


def _options_of_type(argv: Sequence[str]) -> Sequence[type[Options]]:
    kind = parse(argv, [MakeFeatsOptions], partly=True).values.get("type", MakeFeatsOptions.type)
    return _program(kind, argv).option_sets


def _convert(job: Job, planned: Plan, output: Output, jobs: int) -> tuple[dict[str, Result], dict[str, str]]:
    """The results by task, and why utterances have none. A piece whose worker dies is halved, to find the culprit."""
    tasks = planned.tasks()
    run = Run(output, planned.settings, tasks)
    results = dict(run.current)
    deaths: dict[str, str] = {}
    total = sum(len(task.corpus.utterances) for task in tasks)
    done = total - sum(len(task.corpus.utterances) for task in run.missing)
    if done:
        job.log.info(f"An earlier run got through {done} of {total} utterances")
    with closing(Watcher(job.log, total, done)) as watcher:
        while run.missing:
            halves = []
            with closing(run.make(planned.conversion, jobs, watcher.listen)) as outcomes:
                for task, outcome in outcomes:
                    keys = task.corpus.utterances
                    if isinstance(outcome, Result):
                        output.make_durable(outcome.files)  # here, where no worker waits for it
                        results[task.name] = outcome
                        watcher.finish(task, len(keys), len(Receipt(*outcome.value).failures))
                    elif smaller := planned.halves(task):
                        job.log.warning(f"A job died among {len(keys)} utterances, which are tried again in halves")
                        halves += smaller
                        watcher.finish(task, 0, 0)
                    else:
                        deaths |= dict.fromkeys(keys, str(outcome))
                        watcher.finish(task, len(keys), len(keys))
            run = Run(output, planned.settings, halves)
            results |= run.current
    return results, deaths


def _report_failures(job: Job, directory: FeatureDir, failures: Mapping[str, str]) -> None:
    directory.list_failures(failures)
    if not failures:
        return
    path = directory.folder / FAILURES
    shown = "" if len(failures) <= _FAILURES_LOGGED else f"; here are the first {_FAILURES_LOGGED}"
    job.log.warning(f"{len(failures)} of {job.total} utterances failed, and are listed in {path}{shown}:")
    for key, reason in list(failures.items())[:_FAILURES_LOGGED]:
        job.log.warning(f"Failed {key}: {reason}")


def run(job: Job) -> None:
    options = job.options(MakeFeatsOptions)
    words = [f"{flag(name)}={spell(value)}" for name, value in job.given.items() if name != "config"]
    program = _program(options.type, words)
    frame_shift = job.given.get("frame_shift", declarations(program.option_sets)["frame_shift"].default)
    source = Path(job.arguments[0]).absolute()
    with open_feature_dir(source, Path(options.output_dir or source).absolute(), job.log.info) as directory:
        planned = plan(job, options.type, _module(options.type), program, options.compress, directory)
        results, deaths = _convert(job, planned, directory.output, options.nj)
        failures = planned.failures | deaths
        pieces = []
        for result in results.values():
            receipt = Receipt(*result.value)
            failures |= receipt.failures
            pieces += [Piece(archive, receipt.entries) for archive in result.files]
        keys = directory.corpus.utterances
        job.looped = True
        job.total = len(keys)
        job.done = len(keys) - len(failures)
        _report_failures(job, directory, {key: failures[key] for key in keys if key in failures})
        script = directory.folder / "feats.scp"
        if not job.done:
            job.log.error("No features were made" + (f", so {script} stays as it was" if script.exists() else ""))
            return
        directory.publish(pieces, frame_shift, f"{planned.conversion.stem}.")
        directory.output.forget(planned.kind, but=results)
        job.log.info(f"Wrote {script}")


PROGRAM = Program(
    "Compute the features of a Kaldi data directory, or of a folder of audio files.",
    "<data-dir>",
    "--type=fbank --num-mel-bins=80 --nj=4 data/train",
    [MakeFeatsOptions],
    run,
    "Reads wav.scp, segments and the speaker maps, and writes feats.scp, utt2num_frames and utt2dur. Earlier "
    "results stay whole until the new ones are complete, and a rerun computes only what is missing or has changed.",
    _options_of_type,
)
