"""From the command line and the data directory's maps to what each piece is converted with."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.cli.tasks import LogSettings
from kaldi_robust.corpus.features import ARCHIVES, FeatureDir
from kaldi_robust.corpus.pieces import halves_of, pieces_of
from kaldi_robust.corpus.reading import Corpus, read_speakers
from kaldi_robust.corpus.recipes import describe_files
from kaldi_robust.corpus.running import Settings, Task
from kaldi_robust.errors import InputError, OptionError, warn
from kaldi_robust.io.sources import is_command
from kaldi_robust.io.specifiers import is_table, parse_read_specifier
from kaldi_robust.io.tables.maps import KeyMap, read_numbers
from kaldi_robust.io.tables.reading import files_read
from kaldi_robust.options import declarations, flag
from kaldi_robust.programs.shared.conversion import Conversion, Maps

_SETTLED = {
    "output_format": "features are written in Kaldi's format",
    "segments": "the data directory's own segments file is used",
    "write_utt2dur": "utt2dur is always written",
}


def program_values(job: Job, program: Program) -> dict[str, Any]:
    """The options that the user gave for the program."""
    declared = declarations(program.option_sets)
    values = {name: value for name, value in job.given.items() if name in declared}
    for name, reason in _SETTLED.items():
        if name in values and values.pop(name) != declared[name].default:
            raise OptionError(f"{flag(name)} does not apply, since {reason}; remove it")
    return values


def _adopt_warps(job: Job, folder: Path, values: dict[str, Any], declared: dict[str, Any]) -> bool:
    """Use spk2warp or utt2warp as Kaldi's scripts do, unless the user chose a warp. Say if it is by speaker."""
    if (
        "vtln_map" not in declared
        or "spk2utt" in declared
        or values.keys() & {"vtln_map", "vtln_warp", "warp_map", "warp", "warp_type"}
    ):
        return False
    for name in ("spk2warp", "utt2warp"):
        if os.path.lexists(folder / name):
            job.log.info(f"Using the VTLN warp factors in {folder / name}")
            values["vtln_map"] = f"ark:{folder / name}"
            return name == "spk2warp"
    return False


def _settings(conversion: Conversion) -> Settings:
    """They change with the options, and with the files that those name."""
    options = [*sorted(conversion.values.items()), *conversion.repeats]
    names = [value for _, value in options if isinstance(value, str)]
    places = [parse_read_specifier(name).name if is_table(name) else name for name in names]
    files = describe_files(path for place in places for path in files_read(place))
    facts = conversion.module, conversion.compress, conversion.speaker_option, options, files
    return Settings(ascii(facts), any(map(is_command, places)))


def _unmapped(corpus: Corpus, key: str, speakers: KeyMap[str] | None, warps: KeyMap[float] | None) -> str | None:
    """The reason why an utterance cannot be converted, if it is missing from a map that is in use."""
    try:
        name = key if speakers is None else speakers[key]
        if warps is not None:
            warps[name]
    except InputError as error:
        return f"{error} ({corpus.place_of(key)})"
    return None


@dataclass(frozen=True)
class Plan:
    conversion: Conversion
    settings: Settings
    corpus: Corpus
    speakers: Mapping[str, str] | None
    """Those that the program is given."""
    is_by_speaker: bool
    """Whether it estimates by speaker, so that a speaker must lie in one piece."""
    warps: Mapping[str, float] | None
    """The map of --vtln-map, by speaker if there are `speakers`."""
    failures: dict[str, str]
    """The utterances that have failed already, with the reasons."""

    @property
    def kind(self) -> str:
        """Starts the names of its tasks."""
        return f"{self.conversion.stem} "

    def _task(self, keys: list[str]) -> Task:
        speakers = {} if self.speakers is None else {key: self.speakers[key] for key in keys}
        warps = None if self.warps is None else {name: self.warps[name] for name in speakers.values() or keys}
        return Task(f"{self.kind}{keys[0]} {len(keys)}", self.corpus.part(keys), Maps(speakers, warps))

    def tasks(self) -> list[Task]:
        pieces = pieces_of(self.corpus, self.speakers if self.is_by_speaker else None, self.failures)
        return [self._task(keys) for keys in pieces]

    def halves(self, task: Task) -> list[Task]:
        speakers = task.more.speakers if self.is_by_speaker else None
        return [self._task(keys) for keys in halves_of(task.corpus, speakers)]


def plan(job: Job, kind: str, module: str, program: Program, compress: bool, directory: FeatureDir) -> Plan:
    """`module` defines the program that computes that kind of features."""
    corpus, folder = directory.corpus, directory.folder
    values = program_values(job, program)
    declared = declarations(program.option_sets)
    by_speaker = _adopt_warps(job, folder, values, declared)
    # Extractors that take a map of warps use speakers only to look it up. The others estimate by speaker.
    estimates = "spk2utt" in declared or ("utt2spk" in declared and "vtln_map" not in declared)
    # A program that has both estimates and a map of warps looks the warps up itself.
    own = [name for name in ("vtln_map", "warp_map") if "spk2utt" in declared and name in values]
    kept = {name: values.pop(name) for name in [*own, "utt2spk"] if own and name in values}
    if values.keys() & {"utt2spk", "spk2utt"}:
        speakers = read_speakers(values.pop("utt2spk", ""), values.pop("spk2utt", ""))
        used = speakers
    else:
        speakers = corpus.speakers()
        used = speakers if estimates or by_speaker else None
        if speakers is None and estimates:
            warn(f"{folder} has no utt2spk, so estimates are by utterance; add one for better features")
    if by_speaker and used is None:
        raise InputError(f"{folder} has warps by speaker in spk2warp, but no utt2spk; add it")
    if speakers is not None and used is None and (absent := [key for key in corpus.utterances if key not in speakers]):
        warn(
            f"{speakers.name} has no line for {len(absent)} of the utterances, the first being '{absent[0]}' "
            f"({corpus.place_of(absent[0])}); these features need none, but later steps will"
        )
    warps = read_numbers(values.pop("vtln_map")) if values.get("vtln_map") else None
    values |= kept
    option = "" if used is None else "spk2utt" if "spk2utt" in declared else "utt2spk"
    repeats = [("pitch_config", name) for name in job.repeated("pitch_config")]
    logging = LogSettings(job.log.program, job.log.verbosity)
    conversion = Conversion(module, values, repeats, option, compress, f"{ARCHIVES}/raw_{kind}", logging)
    checked = corpus.utterances if used is not None or warps is not None else ()
    failures = {key: reason for key in checked if (reason := _unmapped(corpus, key, used, warps))}
    return Plan(conversion, _settings(conversion), corpus, used, estimates and used is not None, warps, failures)
