"""Running a front end on a test set. The result is a data directory of mono 16-bit WAV files, or of features."""

from __future__ import annotations

import os
import re
import shutil
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.comparison.candidates import PLACEHOLDER_PAIRS, Candidate, FrontEndFunction
from kaldi_robust.comparison.scripts import Places, Script, SourceDir, as_run
from kaldi_robust.comparison.sets import Data, TestSet, digest_of, read_into_memory, save_audio, write_map
from kaldi_robust.comparison.shell import describe_command, filled, run
from kaldi_robust.comparison.workspace import DIGESTS, Step, Workspace, describe_function
from kaldi_robust.dsp.audio import Audio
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
from kaldi_robust.progress import report

_LOUDEST_FLOAT = 16  # a louder float is on another scale than ±1
_FILE_NUMBER = re.compile(r"\d{6,}")

# Where a front end writes in its step's folder. What it wrote is copied in one form, and then deleted.
_RAW_FOLDER = "raw"
_RAW_ARCHIVE = "raw.ark"


def _audio_in_files(paths: Mapping[str, Place]) -> Iterator[tuple[str, Audio]]:
    for key, path in paths.items():
        try:
            yield key, read_into_memory(path)
        except InputError as error:
            warn(f"what the front end made of {key} cannot be read: {error}")


def _audio_in_archive(archive: Path) -> Iterator[tuple[str, Audio]]:
    """The keys and audio of an archive, which is deleted once it has been read."""
    with closing(open_table(f"ark:{archive}", read_audio_entry, once=True)) as table:
        for key, load in table:
            yield key, load()
    archive.unlink()


def _find_outputs(folder: Path, inputs: Mapping[str, str]) -> dict[str, Place]:
    """The file that a command wrote into `folder` for each of its `inputs`.

    They are found by the command's own wav.scp, or else by the number that starts each name, since some denoisers add
    their own name to it.
    """
    if (folder / "wav.scp").exists():
        listed = read_script(str(folder / "wav.scp"))
        if listed != inputs:  # a mere copy of the input's list says nothing of the outputs
            return {key: listed[key] for key in inputs if key in listed}
    by_number = {}
    for path in sorted(folder.iterdir()):
        if number := _FILE_NUMBER.match(path.name):
            by_number[number[0]] = path
    outputs: dict[str, Place] = {}
    for key, name in inputs.items():
        output = by_number.get(Path(name).stem)
        if output and output.stat().st_size:
            outputs[key] = output
    return outputs


def _on_16_bit_scale(result: object) -> Array:
    """What a user's function returned, as (samples, channels)."""
    samples = by_columns(np.asarray(result))
    if samples.dtype == np.int16:
        return samples
    if samples.dtype.kind == "f" and np.abs(samples).max(initial=0) <= _LOUDEST_FLOAT:  # which NaN is not
        return samples * FULL_SCALE
    raise InputError("it must return int16 samples, or finite floats within ±1, at the rate that it was given")


class Tools(NamedTuple):
    """What a script of ours needs besides its input."""

    statistics: Mapping[str, Path]
    """The file of each of its statistics, by name."""
    search_path: str
    """The PATH that finds Kaldi's programs, if the recogniser is a Kaldi model."""

    def shell_script(self, script: Script, source: SourceDir, folder: Path) -> str:
        """The commands that read `source` and write into `folder`."""
        places = Places(source, self.statistics, folder, f"ark:{folder / _RAW_ARCHIVE}")
        return as_run(script.pipelines(places), self.search_path)


class _FrontEndRun:
    """One front end at work on one test set, in the empty folder of its step."""

    def __init__(self, candidate: Candidate, test: TestSet, data: Data, tools: Tools, folder: Path) -> None:
        self._candidate = candidate
        self._tools = tools
        self._test = test
        self._data = data
        self._folder = folder
        self._log = folder / "log"
        self._inputs = test.files
        self._title = f"{candidate.name} on {test.name}"
        self._seconds = 0.0

    def make(self) -> float:
        """Make the data directory, and return the processor seconds that the front end took."""
        candidate = self._candidate
        if script := candidate.own_script:
            self._run_script(script)
        elif candidate.command:
            self._run_command()
        files = self._keep_features() if candidate.makes_features else self._keep_audio()
        if not files:
            advice = f"; it must use {PLACEHOLDER_PAIRS}. Its log is {self._log}" if candidate.command else ""
            raise InputError(f"it wrote nothing for any utterance{advice}")
        shutil.rmtree(self._folder / _RAW_FOLDER, ignore_errors=True)
        self._data.write(self._folder, files)
        return self._seconds

    def _warm_up(self, script: Script) -> None:
        """Run our programs on one utterance. They compile their kernels at first, which is no part of their cost."""
        folder = self._folder / "first"
        folder.mkdir()
        key = next(iter(self._inputs))
        self._data.write(folder, {key: self._inputs[key]})
        source = SourceDir.at(folder, channel=-1, multichannel=self._test.source.multichannel)
        with suppress(InputError):  # the real run reports it, unless it is this utterance's alone
            run(self._tools.shell_script(script, source, folder), folder / "log")
        shutil.rmtree(folder)

    def _run_script(self, script: Script) -> None:
        self._warm_up(script)
        report(self._title, 0, 0)
        self._seconds += run(self._tools.shell_script(script, self._test.source, self._folder), self._log)

    def _run_command(self) -> None:
        """Run the user's command once for each file if it has {in}, and else once for the set."""
        command = self._candidate.command
        out_dir = self._folder / _RAW_FOLDER
        out_dir.mkdir()
        if "{in}" in command:
            for done, path in enumerate(map(Path, self._inputs.values())):
                report(self._title, done, len(self._inputs))
                self._seconds += run(filled(command, {"in": path, "out": out_dir / path.name}), self._log)
            return
        report(self._title, 0, 0)
        in_dir = self._test.step.folder
        paths = {
            "in_dir": in_dir,
            "out_dir": out_dir,
            "wav_scp": in_dir / "wav.scp",
            "feats": self._folder / _RAW_ARCHIVE,
        }
        self._seconds += run(filled(command, paths), self._log)

    def _through_function(self, function: FrontEndFunction) -> Iterator[tuple[str, Audio]]:
        for done, (key, audio) in enumerate(_audio_in_files(self._inputs)):
            report(self._title, done, len(self._inputs))
            samples = audio.samples[:].astype(np.float32) / FULL_SCALE
            if audio.channels == 1:
                samples = samples[:, 0]
            start = time.process_time()
            result = function(samples, audio.rate)
            self._seconds += time.process_time() - start
            yield key, Audio(_on_16_bit_scale(result), audio.rate)

    def _output_audio(self) -> Iterator[tuple[str, Audio]]:
        """What the front end gives for each key. A program or command has run by now, while a function runs here."""
        candidate = self._candidate
        if candidate.own_script:
            return _audio_in_archive(self._folder / _RAW_ARCHIVE)
        if candidate.command:
            return _audio_in_files(_find_outputs(self._folder / _RAW_FOLDER, self._inputs))
        if candidate.function:
            return self._through_function(candidate.function)
        return _audio_in_files(self._inputs)

    def _keep_audio(self) -> Mapping[str, Path | str]:
        """Save the first channel of each output, which is all that the recogniser gets, and return the files."""
        outputs = self._output_audio()
        folder = self._folder / "out"
        folder.mkdir()
        files = {}
        digests = {}
        for key, audio in outputs:
            samples = audio.samples[:]
            if key in self._inputs and len(samples):
                files[key] = folder / Path(self._inputs[key]).name
                digests[key] = save_audio(files[key], Audio(samples[:, :1], audio.rate))
        write_map(self._folder / DIGESTS, digests)
        return {key: files[key] for key in self._inputs if key in files}

    def _keep_features(self) -> Mapping[str, Path | str]:
        """Copy the features into an archive with an index, and return the set's audio files if there are any features.

        The index is written here because the folder may have a name that no specifier can hold.
        """
        raw = self._folder / _RAW_ARCHIVE
        archive = self._folder / "feats.ark"
        places = {}
        digests = {}
        with open_output(str(archive)) as sink:
            for key, feats in read_matrices(f"ark:{raw}") if raw.exists() else []:
                if key in self._inputs and feats.size:
                    sink.write(os.fsencode(key) + b" ")
                    places[key] = f"{archive}:{sink.offset}"
                    digests[key] = digest_of(feats)
                    write_array(sink, feats, binary=True)
        raw.unlink(missing_ok=True)
        write_map(self._folder / "feats.scp", {key: places[key] for key in self._inputs if key in places})
        write_map(self._folder / DIGESTS, digests)
        return self._inputs if places else {}


def apply_candidate(workspace: Workspace, candidate: Candidate, test: TestSet, data: Data, tools: Tools) -> Step:
    """Make a data directory with the candidate's wav.scp, or with the set's wav.scp and the candidate's feats.scp."""
    is_users_code = bool(candidate.command or candidate.function)
    script = candidate.own_script
    if not (is_users_code or script or test.source.multichannel):
        return test.step._replace(seconds=0.0)  # the set is already what the recogniser is to get
    recipe = [test.step.mark, describe_command(candidate.command), describe_function(candidate.function)]
    if script:
        # The scratch folder holds none of the script's own files, whose making would else change the recipe.
        commands = describe_command(tools.shell_script(script, test.source, workspace.scratch))
        recipe += [BUILTIN, test.origin, commands]
    return workspace.step(
        f"{test.name}/{candidate.name}.front",
        recipe,
        lambda folder: _FrontEndRun(candidate, test, data, tools, folder).make(),
        opaque=is_users_code,
    )
