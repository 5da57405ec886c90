"""kaldi-robust make-feats."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from kaldi_robust.cli.batch.audio_folder import OWN_FILES, is_audio_folder, write_listing
from kaldi_robust.cli.batch.conversion import Conversion
from kaldi_robust.cli.batch.settings import plan
from kaldi_robust.cli.batch.store import BACKUP, FAILURES, Receipt, Store
from kaldi_robust.cli.batch.workers import run_tasks
from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.cli.progress import Progress
from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.io.audio.listing import audio_files, list_audio
from kaldi_robust.io.command_line import parse
from kaldi_robust.io.folders import writing
from kaldi_robust.options import Options, flag, option, spell
from kaldi_robust.programs import module_name, names

TYPES = tuple(match[1] for name in names() if (match := re.fullmatch(r"compute-(?!and-)(.*)-feats", name)))
_FAILURES_LOGGED = 100


@dataclass(frozen=True, kw_only=True)
class MakeFeatsOptions(Options):
    type: str = option("mfcc", "The features, as compute-TYPE-feats makes them and with its options", choices=TYPES)
    nj: int = option(1, "Number of parallel jobs; the output does not depend on it", minimum=1, maximum=1024)
    compress: bool = option(False, "Store about a byte per value, as Kaldi's scripts do; this is lossy")
    output_dir: str = option("", "For a folder of audio files, where to make the data directory; by default, in it")


def _program(kind: str, argv: Sequence[str]) -> Program:
    program: Program = import_module(module_name(f"compute-{kind}-feats")).PROGRAM
    return program.given(argv)


def _options_of_type(argv: Sequence[str]) -> Sequence[type[Options]]:
    kind = parse(argv, [MakeFeatsOptions], partly=True).values.get("type", MakeFeatsOptions.type)
    return _program(kind, argv).option_sets


def _convert(job: Job, conversion: Conversion, pieces: list[list[str]], jobs: int) -> list[Receipt]:
    receipts, missing, resuming = [], [], conversion.store.was_interrupted()
    for keys in pieces:
        if resuming and (receipt := conversion.store.receipt(conversion.fingerprint(keys))):
            receipts.append(receipt)
        else:
            missing.append(keys)
    total = sum(map(len, pieces))
    done = total - sum(map(len, missing))
    if done:
        job.log.info(f"Resuming an interrupted run, which got through {done} of {total} utterances")
    with (
        closing(Progress(job.log, total, done)) as progress,
        closing(run_tasks(conversion.convert, missing, jobs, job.log, progress.show)) as results,
    ):
        for keys, receipt in results:
            receipts.append(receipt)
            progress.finish(len(keys), len(receipt.failures))
    return receipts


def _lists(conversion: Conversion, receipts: list[Receipt]) -> dict[str, Iterator[bytes]]:
    """The files that describe the features, in the order of the input. feats.scp is last, as it marks success."""
    rows: dict[str, tuple[bytes, tuple[str, int, int, float]]] = {}
    for receipt in receipts:
        archive = os.fsencode(conversion.store.archives / receipt.archive)
        rows |= {entry[0]: (archive, entry) for entry in receipt.entries}
    ordered = [rows[key] for key in conversion.corpus.utterances if key in rows]
    return {
        "frame_shift": iter([b"%.7g\n" % (receipts[0].frame_shift / 1000)]),
        "utt2dur": (b"%s %.7g \n" % (os.fsencode(key), seconds) for _, (key, _, _, seconds) in ordered),
        "utt2num_frames": (b"%s %d \n" % (os.fsencode(key), frames) for _, (key, _, frames, _) in ordered),
        "feats.scp": (b"%s %s:%d\n" % (os.fsencode(key), archive, at) for archive, (key, at, _, _) in ordered),
    }


def _report_failures(job: Job, store: Store, failures: Mapping[str, str]) -> None:
    path = store.folder / FAILURES
    if not failures:
        path.unlink(missing_ok=True)
        return
    store.replace_files({FAILURES: (os.fsencode(f"{key} {reason}\n") for key, reason in failures.items())})
    shown = "" if len(failures) <= _FAILURES_LOGGED else f"; here are the first {_FAILURES_LOGGED}"
    job.log.warning(f"{len(failures)} of {job.total} utterances failed, and are listed in {path}{shown}:")
    for key, reason in list(failures.items())[:_FAILURES_LOGGED]:
        job.log.warning(f"Failed {key}: {reason}")


def _publish(job: Job, conversion: Conversion, receipts: list[Receipt], failures: Mapping[str, str]) -> None:
    store = conversion.store
    script = store.folder / "feats.scp"
    if not job.done:
        job.log.error("No features were made" + (f", so {script} stays as it was" if script.exists() else ""))
        return
    if store.had_features_for(failures):
        store.replace_files({BACKUP: [script.read_bytes()]})
        job.log.warning(f"Some utterances that failed had features before; {store.folder / BACKUP} keeps those")
    earlier = script.read_bytes() if script.exists() and (store.folder / "cmvn.scp").exists() else None
    store.replace_files(_lists(conversion, receipts))
    store.tidy(receipt.archive for receipt in receipts)
    job.log.info(f"Wrote {script}")
    if earlier is not None and earlier != script.read_bytes():
        job.log.warning(f"{store.folder / 'cmvn.scp'} describes the earlier features; compute it again")


def run(job: Job) -> None:
    options = job.options(MakeFeatsOptions)
    source = Path(job.arguments[0]).absolute()
    store = Store(Path(options.output_dir).absolute() if options.output_dir else source, options.type)
    if not source.is_dir():
        raise InputError(f"{source} is not a folder; give a Kaldi data directory, or a folder of audio files")
    if any(mark in str(store.folder) for mark in "\r\n"):
        raise OptionError(f"feats.scp cannot name files in {str(store.folder)!r}; use a name without a line break")
    is_audio = is_audio_folder(source)
    if not is_audio and store.folder.resolve() != source.resolve():
        raise OptionError(f"{source} is a data directory, which takes its own features; copy it, and drop --output-dir")
    listing = list_audio(source, audio_files(source, job.log.info, OWN_FILES)) if is_audio else None
    with writing(store.folder), store.locked():
        if listing:
            write_listing(store, source, listing)
            job.log.info(f"Listed the audio files in {store.folder / 'wav.scp'}")
        words = [f"{flag(name)}={spell(value)}" for name, value in job.given.items() if name != "config"]
        conversion, pieces, failures = plan(job, options.type, _program(options.type, words), options.compress, store)
        receipts = _convert(job, conversion, pieces, options.nj)
        for receipt in receipts:
            failures |= receipt.failures
        keys = conversion.corpus.utterances
        job.looped, job.total, job.done = True, len(keys), len(keys) - len(failures)
        _report_failures(job, store, {key: failures[key] for key in keys if key in failures})
        _publish(job, conversion, receipts, failures)


PROGRAM = Program(
    "Compute the features of a Kaldi data directory, or of a folder of audio files.",
    "<data-dir>",
    "--type=fbank --num-mel-bins=80 --nj=4 data/train",
    [MakeFeatsOptions],
    run,
    "Reads wav.scp, segments and the speaker maps, and writes feats.scp, utt2num_frames and utt2dur. Earlier "
    "results stay whole until the new ones are complete, and an interrupted run resumes.",
    _options_of_type,
)
