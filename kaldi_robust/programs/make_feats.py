"""kaldi-robust make-feats."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from types import ModuleType

from kaldi_robust.cli.command_line import StandardOptions, parse
from kaldi_robust.cli.job import Job
from kaldi_robust.cli.log import Log
from kaldi_robust.cli.program import Program
from kaldi_robust.cli.tasks import Collector, Tally
from kaldi_robust.corpus.features import FAILURES, FeatureDir, Piece, open_feature_dir
from kaldi_robust.corpus.ledger import Result
from kaldi_robust.corpus.output import Output
from kaldi_robust.corpus.running import Outcome, Run, Task
from kaldi_robust.options import Options, declarations, option
from kaldi_robust.programs import module_name, names
from kaldi_robust.programs.shared.feature_kind import FeatureKind
from kaldi_robust.programs.shared.make_feats_piece import Receipt
from kaldi_robust.programs.shared.make_feats_plan import Plan, make_plan

_FAILURES_LOGGED = 100


def _types() -> tuple[str, ...]:
    """Return the X of each program compute-X-feats. The names are enough, so only the chosen one is imported."""
    matches = (re.fullmatch(r"compute-(?!and-)(.*)-feats", name) for name in names())
    return tuple(match[1] for match in matches if match)


TYPES = _types()


@dataclass(frozen=True, kw_only=True)
class MakeFeatsOptions(Options):
    type: str = option("mfcc", "The features, as compute-TYPE-feats makes them and with its options", choices=TYPES)
    nj: int = option(1, "Number of parallel jobs; the output does not depend on it", minimum=1, maximum=1024)
    compress: bool = option(False, "Store about a byte per value, as Kaldi's scripts do; this is lossy")
    output_dir: str = option("", "For a folder of audio files, where to make the data directory; by default, in it")


def _module_of(type_name: str) -> ModuleType:
    return import_module(module_name(f"compute-{type_name}-feats"))


def kind_of(type_name: str) -> FeatureKind:
    """Return the features that a value of --type stands for."""
    return _module_of(type_name).FEATURES


def _options_of_type(argv: Sequence[str]) -> Sequence[type[Options]]:
    """Return the option sets of the program that --type stands for, for `Program.more_options`."""
    given = parse(argv, [MakeFeatsOptions], partly=True).values
    program: Program = _module_of(given.options(MakeFeatsOptions).type).PROGRAM
    return program.given(argv).option_sets


def _count_utterances(tasks: Iterable[Task]) -> int:
    return sum(len(task.corpus.utterances) for task in tasks)


def _make_pieces(plan: Plan, output: Output, jobs: int, log: Log) -> tuple[dict[str, Result], dict[str, str]]:
    """Return the results by task, and the reason for each utterance that was lost with its worker.

    A piece whose worker dies is halved and tried again, to find the culprit.
    """
    halves: list[Task] = []
    deaths: dict[str, str] = {}

    def settle(task: Task, outcome: Outcome) -> Tally:
        keys = task.corpus.utterances
        if isinstance(outcome, Result):
            output.make_durable(outcome.files)  # here, where no worker waits for it
            return Tally(finished=len(keys), failed=len(Receipt(*outcome.value).failures))
        if smaller := plan.halves(task):
            log.warning(f"A job died among {len(keys)} utterances, which are tried again in halves")
            halves.extend(smaller)
            return Tally(finished=0, failed=0)
        deaths.update(dict.fromkeys(keys, str(outcome)))
        return Tally(finished=len(keys), failed=len(keys))

    settings = plan.settings()
    tasks = plan.tasks()
    attempt = Run(output, settings, tasks)
    results = dict(attempt.current)
    total = _count_utterances(tasks)
    done = total - _count_utterances(attempt.missing)
    if done:
        log.info(f"An earlier run got through {done} of {total} utterances")
    with closing(Collector(log, total, done)) as collector:
        while attempt.missing:
            results |= collector.collect(partial(attempt.make, plan.work, jobs), settle)
            attempt = Run(output, settings, halves.copy())
            results |= attempt.current
            halves.clear()
    return results, deaths


def _read_receipts(results: Iterable[Result]) -> tuple[list[Piece], dict[str, str]]:
    """Return the archives with their entries, and the reason for each utterance that has no features."""
    pieces = []
    failures: dict[str, str] = {}
    for result in results:
        receipt = Receipt(*result.value)
        pieces += [Piece(archive, receipt.entries) for archive in result.files]
        failures |= receipt.failures
    return pieces, failures


def _report_failures(job: Job, directory: FeatureDir, reasons: Mapping[str, str]) -> None:
    """Count the utterances, and list those that failed in the order of the input, both in a file and in the log."""
    keys = directory.corpus.utterances
    job.looped = True
    job.total = len(keys)
    job.done = len(keys) - len(reasons)
    failures = {key: reasons[key] for key in keys if key in reasons}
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
    kind = kind_of(options.type)
    given = job.given.without(declarations([MakeFeatsOptions, StandardOptions]))
    source = Path(job.arguments[0]).absolute()
    target = Path(options.output_dir or source).absolute()
    with open_feature_dir(source, target, job.log.info) as directory:
        plan = make_plan(kind, given, options.compress, directory, job.log)
        results, deaths = _make_pieces(plan, directory.output, options.nj, job.log)
        pieces, failures = _read_receipts(results.values())
        _report_failures(job, directory, plan.failures | deaths | failures)
        script = directory.folder / "feats.scp"
        if not job.done:
            consequence = f", so {script} stays as it was" if script.exists() else ""
            job.log.error(f"No features were made{consequence}")
            return
        directory.publish(pieces, kind.frame_shift(given), f"{plan.work.stem}.")
        directory.output.forget(plan.task_prefix, but=results)
        job.log.info(f"Wrote {script}")


PROGRAM = Program(
    summary="Compute the features of a Kaldi data directory, or of a folder of audio files.",
    arguments="<data-dir>",
    example="--type=fbank --num-mel-bins=80 --nj=4 data/train",
    option_sets=[MakeFeatsOptions],
    run=run,
    details="Reads wav.scp, segments and the speaker maps, and writes feats.scp, utt2num_frames and utt2dur. Earlier "
    "results stay whole until the new ones are complete, and a rerun computes only what is missing or has changed.",
    more_options=_options_of_type,
)
