"""From the command line and the data directory's maps to what each piece is converted with."""

from __future__ import annotations

import os
from hashlib import sha256
from typing import Any

from kaldi_robust import __version__
from kaldi_robust.cli.batch.conversion import Conversion
from kaldi_robust.cli.batch.store import Store
from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.errors import InputError, OptionError, warn
from kaldi_robust.io.command_line import declarations
from kaldi_robust.io.corpus import Corpus, describe_files, read_speakers
from kaldi_robust.io.specifiers import is_table, parse_read_specifier
from kaldi_robust.io.tables.maps import KeyMap, read_numbers
from kaldi_robust.io.tables.reading import files_read
from kaldi_robust.options import flag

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


def _own(store: Store, name: str) -> str:
    """The rspecifier of one of the directory's maps, if it has it."""
    return f"ark:{store.folder / name}" if os.path.lexists(store.folder / name) else ""


def _adopt_warps(job: Job, store: Store, values: dict[str, Any], declared: dict[str, Any]) -> bool:
    """Use spk2warp or utt2warp as Kaldi's scripts do, unless the user chose a warp. Say if it is by speaker."""
    if (
        "vtln_map" not in declared
        or "spk2utt" in declared
        or values.keys() & {"vtln_map", "vtln_warp", "warp_map", "warp", "warp_type"}
    ):
        return False
    for name in ("spk2warp", "utt2warp"):
        if rspecifier := _own(store, name):
            job.log.info(f"Using the VTLN warp factors in {store.folder / name}")
            values["vtln_map"] = rspecifier
            return name == "spk2warp"
    return False


def _digest(kind: str, values: dict[str, Any], compress: bool) -> bytes:
    """Changes with the options, and with the files that they name."""
    names = [value for value in values.values() if isinstance(value, str)]
    paths = [path for name in names for path in files_read(parse_read_specifier(name).name if is_table(name) else name)]
    facts = __version__, kind, compress, sorted(values.items()), describe_files(paths)
    return sha256(ascii(facts).encode()).digest()


def _unmapped(corpus: Corpus, key: str, speakers: KeyMap[str] | None, warps: KeyMap[float] | None) -> str | None:
    """The reason why an utterance cannot be converted, if it is missing from a map that is in use."""
    try:
        name = key if speakers is None else speakers[key]
        if warps is not None:
            warps[name]
    except InputError as error:
        return f"{error} ({corpus.utterances[key].place})"
    return None


def plan(
    job: Job, kind: str, program: Program, compress: bool, store: Store
) -> tuple[Conversion, list[list[str]], dict[str, str]]:
    """How to convert, the pieces, and the utterances that have failed already, with the reasons."""
    corpus, values = Corpus(str(store.folder)), program_values(job, program)
    declared = declarations(program.option_sets)
    by_speaker = _adopt_warps(job, store, values, declared)
    # Extractors that take a map of warps use speakers only to look it up. The others estimate by speaker.
    estimates = "spk2utt" in declared or ("utt2spk" in declared and "vtln_map" not in declared)
    # A program that has both estimates and a map of warps looks the warps up itself.
    own = [name for name in ("vtln_map", "warp_map") if "spk2utt" in declared and name in values]
    kept = {name: values.pop(name) for name in [*own, "utt2spk"] if own and name in values}
    if values.keys() & {"utt2spk", "spk2utt"}:
        speakers = read_speakers(values.pop("utt2spk", ""), values.pop("spk2utt", ""))
        used = speakers
    else:
        speakers = read_speakers(_own(store, "utt2spk"), _own(store, "spk2utt"))
        used = speakers if estimates or by_speaker else None
        if speakers is None and estimates:
            warn(f"{store.folder} has no utt2spk, so estimates are by utterance; add one for better features")
    if by_speaker and used is None:
        raise InputError(f"{store.folder} has warps by speaker in spk2warp, but no utt2spk; add it")
    if speakers is not None and used is None and (absent := [key for key in corpus.utterances if key not in speakers]):
        warn(
            f"{speakers.name} has no line for {len(absent)} of the utterances, the first being '{absent[0]}' "
            f"({corpus.utterances[absent[0]].place}); these features need none, but later steps will"
        )
    warps = read_numbers(values["vtln_map"]) if values.get("vtln_map") else None
    values |= kept
    option = "" if used is None else "spk2utt" if "spk2utt" in declared else "utt2spk"
    conversion = Conversion(
        program, values, corpus, used or {}, option, warps, compress, store, _digest(kind, values, compress)
    )
    checked = corpus.utterances if used is not None or warps is not None else ()
    failures = {key: reason for key in checked if (reason := _unmapped(corpus, key, used, warps))}
    pieces = corpus.pieces(used if estimates else None, failures)
    return conversion, pieces, failures
