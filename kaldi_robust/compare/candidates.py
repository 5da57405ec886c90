"""Front ends: commands from a test set's audio to other audio, or to features."""

from __future__ import annotations

import os
import re
import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from kaldi_robust.compare.sets import Data, TestSet, write_map
from kaldi_robust.compare.shell import describe_command, filled, quoted, run
from kaldi_robust.compare.workspace import Step, Workspace
from kaldi_robust.errors import InputError, OptionError
from kaldi_robust.io.files import read_matrices
from kaldi_robust.io.sinks import open_output
from kaldi_robust.io.tables.maps import read_script
from kaldi_robust.io.tables.matrices import write_array
from kaldi_robust.launching import own_command
from kaldi_robust.progress import report

PLAIN = "plain"
_FORMS = "{in} and {out}, {in_dir} and {out_dir}, or {wav_scp} and {feats}"


class Candidate(NamedTuple):
    name: str
    command: str
    """With placeholders; empty if the recogniser hears the set as it is."""
    advice: str = ""
    """The command line to adopt, if the front end is our own."""

    @property
    def makes_features(self) -> bool:
        return "{feats}" in self.command


def own_candidate(name: str, program: str, options: Sequence[str], arguments: str, shown: str) -> Candidate:
    """`arguments` are those that compare gives it, and `shown` those that the user would."""
    return Candidate(
        name, f"{quoted(*own_command(program), *options)} {arguments}", f"{quoted(program, *options)} {shown}"
    )


def enhancers(strengths: Sequence[float]) -> list[Candidate]:
    """Our own, for a recogniser that takes audio."""
    return [
        own_candidate(f"enhance-{s:g}", "wav-enhance", [f"--strength={s:g}"], "{in_dir} {out_dir}", "IN.wav OUT.wav")
        for s in strengths
    ]


def parse_candidate(text: str) -> Candidate:
    """A command without placeholders is a filter if a lone '-' is among its words, and else gets two file names."""
    name, _, command = (part.strip() for part in text.partition("="))
    if not command or not re.fullmatch(r"\w[\w.+-]{0,39}", name):
        raise OptionError(f"--candidate={text} must be NAME=COMMAND, with a short name of letters, digits and . + - _")
    used = set(re.findall(r"\{(in|out|in_dir|out_dir|wav_scp|feats)\}", command))
    if not used:
        return Candidate(
            name, f"({command}) <{{in}} >{{out}}" if "-" in command.split() else f"{command} {{in}} {{out}}"
        )
    outputs, inputs = used & {"out", "out_dir", "feats"}, used & {"in", "in_dir", "wav_scp"}
    if len(outputs) != 1 or not inputs or ("in" in used) != ("out" in used):
        raise OptionError(f"the command of the candidate '{name}' must have {_FORMS}")
    return Candidate(name, command)


def _audio_made(folder: Path, sources: Mapping[str, str]) -> dict[str, str]:
    """By the command's own wav.scp, or else by file names, to which some denoisers add theirs."""
    if (folder / "wav.scp").exists():
        listed = read_script(str(folder / "wav.scp"))
        if listed != sources:  # which would be a mere copy of the input's list
            return {key: listed[key] for key in sources if key in listed}
    made = {match[0]: path for path in sorted(folder.iterdir()) if (match := re.match(r"\d{6,}", path.name))}
    found = {key: made.get(Path(path).stem) for key, path in sources.items()}
    return {key: str(path) for key, path in found.items() if path and path.stat().st_size}


def _index_features(raw: Path, sources: Mapping[str, str]) -> int:
    """Write the archive again with an index, whose place may have any name, and count its utterances."""
    archive, offsets = raw.with_name("feats.ark"), {}
    with open_output(str(archive)) as sink:
        for key, feats in read_matrices(f"ark:{raw}"):
            if key in sources and feats.size:
                sink.write(os.fsencode(key) + b" ")
                offsets[key] = sink.offset
                write_array(sink, feats, binary=True)
    raw.unlink()
    write_map(raw.with_name("feats.scp"), {key: f"{archive}:{offsets[key]}" for key in sources if key in offsets})
    return len(offsets)


def _run_on(command: str, source: Path, sources: Mapping[str, str], folder: Path, title: str) -> float:
    log, out = folder / "log", folder / "out"
    out.mkdir(exist_ok=True)
    if "{in}" not in command:
        report(title, 0, 0)
        paths = {"in_dir": source, "out_dir": out, "wav_scp": source / "wav.scp", "feats": folder / "raw.ark"}
        return run(filled(command, paths), log)
    seconds = 0.0
    for done, path in enumerate(map(Path, sources.values())):
        report(title, done, len(sources))
        seconds += run(filled(command, {"in": path, "out": out / path.name}), log)
    return seconds


def _warm_up(candidate: Candidate, data: Data, sources: Mapping[str, str], folder: Path) -> None:
    """Our programs compile their kernels on their first run, which is no part of their cost."""
    (source := folder / "first").mkdir()
    key, path = next(iter(sources.items()))
    data.write(source, {key: shutil.copy(path, source)})
    with suppress(InputError):  # the real run reports it, unless it is this utterance's alone
        _run_on(candidate.command, source, {}, folder, "Warming up")
    for name in ("first", "out"):
        shutil.rmtree(folder / name)


def apply_candidate(workspace: Workspace, candidate: Candidate, test: TestSet, data: Data) -> Step:
    """A data directory with the candidate's wav.scp, or with the set's and a feats.scp."""
    if not candidate.command:
        return test.step._replace(seconds=0.0)

    def make(folder: Path) -> float:
        sources, raw = test.files, folder / "raw.ark"
        if candidate.advice:
            _warm_up(candidate, data, sources, folder)
        seconds = _run_on(candidate.command, test.step.folder, sources, folder, f"{candidate.name} on {test.name}")
        if candidate.makes_features:
            made = dict(sources) if raw.exists() and _index_features(raw, sources) else {}
        else:
            made = _audio_made(folder / "out", sources)
        if not made:
            raise InputError(f"it wrote nothing for any utterance; it must use {_FORMS}. Its log is {folder / 'log'}")
        data.write(folder, made)
        return seconds

    recipe = [test.step.mark, describe_command(candidate.command)]
    return workspace.step(f"{test.name}/{candidate.name}.front", recipe, make)
