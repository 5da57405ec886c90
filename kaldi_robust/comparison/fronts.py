"""Running a front end on a test set. The result is a data directory of mono 16-bit WAV files, or of features."""

from __future__ import annotations

import os
import re
import shutil
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from pathlib import Path

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.comparison.candidates import FORMS, Candidate, FrontEnd, Source
from kaldi_robust.comparison.sets import Data, TestSet, digest_of, read_channels, save_audio, write_map
from kaldi_robust.comparison.shell import describe_command, filled, quoted, run
from kaldi_robust.comparison.workspace import DIGESTS, Step, Workspace, describe_function
from kaldi_robust.dsp.signal import FULL_SCALE, by_columns
from kaldi_robust.errors import InputError, warn
from kaldi_robust.estimator.weights import BUILTIN
from kaldi_robust.io.audio.reading import read_audio_entry
from kaldi_robust.io.files import read_matrices
from kaldi_robust.io.sinks import open_output
from kaldi_robust.io.sources import Place
from kaldi_robust.io.tables.maps import read_script
from kaldi_robust.io.tables.matrices import write_array
from kaldi_robust.io.tables.reading import open_table
from kaldi_robust.launching import own_command
from kaldi_robust.progress import report

_MOST_FLOAT = 16  # a louder float is on another scale

Sounds = Iterator[tuple[str, Array, int]]
"""Keys, (samples, channels) on the 16-bit scale, and rates."""


def _read(paths: Mapping[str, Place]) -> Sounds:
    for key, path in paths.items():
        try:
            yield key, *read_channels(path)
        except InputError as error:
            warn(f"what the front end made of {key} cannot be read: {error}")


def _made_by_command(folder: Path, files: Mapping[str, str]) -> dict[str, Place]:
    """By the command's own wav.scp, or else by file names, to which some denoisers add theirs."""
    if (folder / "wav.scp").exists():
        listed = read_script(str(folder / "wav.scp"))
        if listed != files:  # which would be a mere copy of the input's list
            return {key: listed[key] for key in files if key in listed}
    made = {match[0]: path for path in sorted(folder.iterdir()) if (match := re.match(r"\d{6,}", path.name))}
    found = {key: made.get(Path(path).stem) for key, path in files.items()}
    return {key: path for key, path in found.items() if path and path.stat().st_size}


def _in_archive(archive: Path) -> Sounds:
    with closing(open_table(f"ark:{archive}", read_audio_entry, once=True)) as table:
        for key, load in table:
            audio = load()
            yield key, audio.samples[:], audio.rate
    archive.unlink()


def _on_16_bit_scale(result: object) -> Array:
    samples = by_columns(np.asarray(result))
    if samples.dtype == np.int16:
        return samples
    if samples.dtype.kind != "f" or not np.abs(samples).max(initial=0) <= _MOST_FLOAT:
        raise InputError("it must return int16 samples, or finite floats within ±1, at the rate that it was given")
    return samples * FULL_SCALE


def _through_function(function: FrontEnd, files: Mapping[str, str], title: str, seconds: list[float]) -> Sounds:
    for done, (key, samples, rate) in enumerate(_read(files)):
        report(title, done, len(files))
        floats, start = samples.astype(np.float32) / FULL_SCALE, time.process_time()
        result = function(floats if floats.shape[1] > 1 else floats[:, 0], rate)
        seconds.append(time.process_time() - start)
        yield key, _on_16_bit_scale(result), rate


def _keep_audio(sounds: Sounds, files: Mapping[str, str], folder: Path) -> dict[str, Path]:
    """Only the first channel goes on to the recogniser."""
    (out := folder / "out").mkdir()
    made, digests = {}, {}
    for key, samples, rate in sounds:
        if key in files and len(samples):
            made[key] = out / Path(files[key]).name
            digests[key] = save_audio(made[key], samples[:, :1], rate)
    write_map(folder / DIGESTS, digests)
    return {key: made[key] for key in files if key in made}


def _keep_features(raw: Path, files: Mapping[str, str]) -> dict[str, str]:
    """Write the archive again with an index, whose place may have any name."""
    archive, offsets, digests = raw.with_name("feats.ark"), {}, {}
    with open_output(str(archive)) as sink:
        for key, feats in read_matrices(f"ark:{raw}") if raw.exists() else []:
            if key in files and feats.size:
                sink.write(os.fsencode(key) + b" ")
                offsets[key], digests[key] = sink.offset, digest_of(feats)
                write_array(sink, feats, binary=True)
    raw.unlink(missing_ok=True)
    write_map(raw.with_name("feats.scp"), {key: f"{archive}:{offsets[key]}" for key in files if key in offsets})
    write_map(raw.with_name(DIGESTS), digests)
    return dict(files) if offsets else {}


def _run_command(command: str, test: TestSet, folder: Path, title: str) -> float:
    log, out, source, files = folder / "log", folder / "raw", test.step.folder, test.files
    out.mkdir()
    if "{in}" not in command:
        report(title, 0, 0)
        paths = {"in_dir": source, "out_dir": out, "wav_scp": source / "wav.scp", "feats": folder / "raw.ark"}
        return run(filled(command, paths), log)
    seconds = 0.0
    for done, path in enumerate(map(Path, files.values())):
        report(title, done, len(files))
        seconds += run(filled(command, {"in": path, "out": out / path.name}), log)
    return seconds


def _own_command(candidate: Candidate, source: Source, folder: Path) -> str:
    tables = f"scp,p:{source.folder / 'wav.scp'}", f"ark:{folder / 'raw.ark'}"
    return quoted(*own_command(candidate.program), *candidate.words(source), *tables)


def _warm_up(candidate: Candidate, test: TestSet, data: Data, folder: Path) -> None:
    """Our programs compile their kernels on their first run, which is no part of their cost."""
    (first := folder / "first").mkdir()
    data.write(first, dict([next(iter(test.files.items()))]))
    with suppress(InputError):  # the real run reports it, unless it is this utterance's alone
        run(_own_command(candidate, Source(first, -1, test.source.several), first), first / "log")
    shutil.rmtree(first)


def apply_candidate(workspace: Workspace, candidate: Candidate, test: TestSet, data: Data) -> Step:
    """A data directory with the candidate's wav.scp, or with the set's and a feats.scp."""
    files, title = test.files, f"{candidate.name} on {test.name}"
    if not (candidate.command or candidate.function or candidate.program or test.source.several):
        return test.step._replace(seconds=0.0)

    def make(folder: Path) -> float:
        seconds, sounds, raw = [0.0], _read(files), folder / "raw.ark"
        if candidate.program:
            _warm_up(candidate, test, data, folder)
            report(title, 0, 0)
            seconds, sounds = [run(_own_command(candidate, test.source, folder), folder / "log")], _in_archive(raw)
        elif candidate.command:
            seconds = [_run_command(candidate.command, test, folder, title)]
            sounds = _read(_made_by_command(folder / "raw", files))
        elif candidate.function:
            sounds = _through_function(candidate.function, files, title, seconds)
        made = _keep_features(raw, files) if candidate.makes_features else _keep_audio(sounds, files, folder)
        if not made:
            advice = f"; it must use {FORMS}. Its log is {folder / 'log'}" * bool(candidate.command)
            raise InputError(f"it wrote nothing for any utterance{advice}")
        shutil.rmtree(folder / "raw", ignore_errors=True)
        data.write(folder, made)
        return sum(seconds)

    own = (
        [BUILTIN, test.origin, describe_command(_own_command(candidate, test.source, Path()))]
        if candidate.program
        else []
    )
    recipe = [test.step.mark, describe_command(candidate.command), describe_function(candidate.function), *own]
    opaque = bool(candidate.command or candidate.function)
    return workspace.step(f"{test.name}/{candidate.name}.front", recipe, make, opaque=opaque)
