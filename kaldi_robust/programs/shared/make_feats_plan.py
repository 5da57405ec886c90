"""The plan of make-feats: from the options and the data directory's maps to the work and the tasks of its workers.

The maps of speakers and of VTLN warps are read here, once, and each task is sent its part of them.
"""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from kaldi_robust.cli.command_line import GivenOptions
from kaldi_robust.cli.log import Log
from kaldi_robust.cli.loop import place_in
from kaldi_robust.cli.tasks import LogSettings
from kaldi_robust.corpus.features import ARCHIVES, FeatureDir
from kaldi_robust.corpus.pieces import halves_of, pieces_of
from kaldi_robust.corpus.reading import Corpus, read_speakers
from kaldi_robust.corpus.recipes import describe_files
from kaldi_robust.corpus.running import Settings, Task
from kaldi_robust.errors import InputError, OptionError, warn
from kaldi_robust.io.sources import is_command
from kaldi_robust.io.tables.maps import KeyMap, read_numbers
from kaldi_robust.io.tables.reading import files_read
from kaldi_robust.options import flag
from kaldi_robust.programs.shared.feature_kind import FeatureKind
from kaldi_robust.programs.shared.make_feats_piece import Maps, PieceWork
from kaldi_robust.programs.shared.utterances import ExtractionOptions

_SETTLED = {
    "output_format": "features are written in Kaldi's format",
    "segments": "the data directory's own segments file is used",
    "write_utt2dur": "utt2dur is always written",
}
"""The options of the programs that make-feats does not follow, with the reasons."""

_WARP_MAPS = {"vtln_map", "warp_map"}
_WARP_CHOICES = {*_WARP_MAPS, "vtln_warp", "warp", "warp_type"}
"""A user who gives one of these options has chosen the warps, so the data directory's own are not used."""


@dataclass(frozen=True)
class Plan:
    """One run of make-feats, before any of it is done."""

    kind: FeatureKind
    work: PieceWork
    corpus: Corpus
    speakers: Mapping[str, str] | None
    """Each utterance's speaker, if the features need it."""
    warps: Mapping[str, float] | None
    """The VTLN warp factors, which are by speaker if there are `speakers`."""
    failures: dict[str, str]
    """The utterances that have failed already, with the reasons."""

    @property
    def task_prefix(self) -> str:
        """The start of the names of its tasks."""
        return f"{self.work.stem} "

    def settings(self) -> Settings:
        """Return what the results depend on besides the tasks: the options, and the files that those name."""
        given = self.work.given
        options = {name: [value] for name, value in given.items()}
        for name in self.kind.repeatable_options:
            options[name] = given.repeated(name)
        file_options = ["ppdn_clean_stats", *self.kind.file_options]
        places = [place_in(value) for name in file_options for value in options.get(name, ())]
        files = describe_files(path for place in places for path in files_read(place))
        facts = self.kind.name, self.work.compress, self.work.speaker_map, sorted(options.items()), files
        return Settings(ascii(facts), has_pipes=any(map(is_command, places)))

    @property
    def _keeps_speakers_whole(self) -> bool:
        """Whether the features estimate by speaker, so that each speaker must lie in one piece."""
        return self.kind.speaker_map is not None and self.speakers is not None

    def _task(self, keys: list[str]) -> Task:
        speakers = {}
        if self.speakers is not None:
            speakers = {key: self.speakers[key] for key in keys}
        warps = None
        if self.warps is not None:
            warps = {name: self.warps[name] for name in speakers.values() or keys}
        return Task(f"{self.task_prefix}{keys[0]} {len(keys)}", self.corpus.part(keys), Maps(speakers, warps))

    def tasks(self) -> list[Task]:
        """Return a task for each piece of the corpus."""
        speakers = self.speakers if self._keeps_speakers_whole else None
        return [self._task(keys) for keys in pieces_of(self.corpus, speakers, self.failures)]

    def halves(self, task: Task) -> list[Task]:
        """Return two tasks that share that one's utterances, or none if they must all stay together."""
        speakers = task.more.speakers if self._keeps_speakers_whole else None
        return [self._task(keys) for keys in halves_of(task.corpus, speakers)]


def _without_settled(given: GivenOptions) -> GivenOptions:
    for name, reason in _SETTLED.items():
        if name in given and given[name] != getattr(ExtractionOptions, name):
            raise OptionError(f"{flag(name)} does not apply, since {reason}; remove it")
    return given.without(_SETTLED)


def _directory_warps(folder: Path, log: Log) -> Path | None:
    """Return the data directory's spk2warp or utt2warp, which Kaldi's scripts use too."""
    for path in (folder / "spk2warp", folder / "utt2warp"):
        if os.path.lexists(path):
            log.info(f"Using the VTLN warp factors in {path}")
            return path
    return None


def _warn_of_missing_speakers(corpus: Corpus, speakers: KeyMap[str]) -> None:
    absent = [key for key in corpus.utterances if key not in speakers]
    if absent:
        warn(
            f"{speakers.name} has no line for {len(absent)} of the utterances, the first being '{absent[0]}' "
            f"({corpus.place_of(absent[0])}); these features need none, but later steps will"
        )


def _speakers(
    kind: FeatureKind, chosen: Mapping[str, str], directory: FeatureDir, has_spk2warp: bool
) -> KeyMap[str] | None:
    """Return each utterance's speaker if the features need it.

    `chosen` has the user's --utt2spk and --spk2utt. Either replaces the directory's lists, even if it is empty.
    """
    if chosen:
        speakers = read_speakers(chosen.get("utt2spk", ""), chosen.get("spk2utt", ""))
    else:
        speakers = directory.corpus.speakers()
    if speakers is None:
        if has_spk2warp:
            raise InputError(f"{directory.folder} has warps by speaker in spk2warp, but no utt2spk; add it")
        if kind.speaker_map and not chosen:
            warn(f"{directory.folder} has no utt2spk, so estimates are by utterance; add one for better features")
        return None
    if chosen or kind.speaker_map or has_spk2warp:
        return speakers
    _warn_of_missing_speakers(directory.corpus, speakers)
    return None


def _unmapped(corpus: Corpus, speakers: KeyMap[str] | None, warps: KeyMap[float] | None) -> dict[str, str]:
    """Return the reason for each utterance that is missing from a map that is in use."""
    failures: dict[str, str] = {}
    if speakers is None and warps is None:
        return failures
    for key in corpus.utterances:
        try:  # a `KeyMap` that lacks a key raises the error that says so
            name = key if speakers is None else speakers[key]
            if warps is not None:
                warps[name]
        except InputError as error:
            failures[key] = f"{error} ({corpus.place_of(key)})"
    return failures


def _map_options(kind: FeatureKind, given: GivenOptions) -> set[str]:
    """Return the options whose maps are read here and divided among the tasks. A worker reads any others whole."""
    if not kind.speaker_map:
        return {"utt2spk", "vtln_map"} if kind.has_warp_maps else set()
    if kind.has_warp_maps and given.keys() & _WARP_MAPS:
        return {"spk2utt"}  # --utt2spk then goes with the warps, and need not name the speakers of the estimates
    return {"utt2spk", "spk2utt"}


def make_plan(kind: FeatureKind, given: GivenOptions, compress: bool, directory: FeatureDir, log: Log) -> Plan:
    """Plan the features of a data directory. `given` holds the options of that kind, and none of make-feats."""
    given = _without_settled(given)
    map_options = _map_options(kind, given)
    maps = {name: value for name, value in given.items() if name in map_options}
    vtln_map = maps.pop("vtln_map", "")
    has_spk2warp = False
    if "vtln_map" in map_options and not given.keys() & _WARP_CHOICES:
        path = _directory_warps(directory.folder, log)
        if path:
            vtln_map = f"ark:{path}"
            has_spk2warp = path.name == "spk2warp"
    speakers = _speakers(kind, maps, directory, has_spk2warp)
    warps = read_numbers(vtln_map) if vtln_map else None
    speaker_map = None
    if speakers is not None:
        speaker_map = kind.speaker_map or "utt2spk"  # features that do not estimate by speaker only look up warps
    work = PieceWork(
        compute=kind.compute,
        given=given.without(map_options),
        speaker_map=speaker_map,
        compress=compress,
        stem=f"{ARCHIVES}/raw_{kind.name}",
        logging=LogSettings.of(log),
    )
    failures = _unmapped(directory.corpus, speakers, warps)
    return Plan(kind=kind, work=work, corpus=directory.corpus, speakers=speakers, warps=warps, failures=failures)
