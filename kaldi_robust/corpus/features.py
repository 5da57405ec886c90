"""Features in a data directory, which may be a folder of audio that we list ourselves.

An archive is named for a hash of its bytes, so writing one can never change what an existing feats.scp points at. Only
when all archives are there are the lists replaced, feats.scp last. What nothing points at is deleted after that.
"""

from __future__ import annotations

import os
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from kaldi_robust.corpus import lists
from kaldi_robust.corpus.backups import BACKUP
from kaldi_robust.corpus.finding import Note
from kaldi_robust.corpus.ledger import Result
from kaldi_robust.corpus.migration import take_up_listing
from kaldi_robust.corpus.output import Output, open_output_folder
from kaldi_robust.corpus.reading import Corpus, find_corpus, is_data_dir, read_data_dir, with_lists_of
from kaldi_robust.errors import InputError, OptionError, warn
from kaldi_robust.io.text import read_lines

ARCHIVES = "data"
FAILURES = "feats.failed"

_LISTING_TASK = "listing"
_LISTED = ("utt2spk", "spk2utt", "wav.scp")
_OWN_FILES = {ARCHIVES, *_LISTED, *lists.OF_FEATURES, "utt2dur"}


class Piece(NamedTuple):
    """The features of some utterances."""

    archive: str
    """Its name below the directory."""
    entries: Sequence[tuple[str, int, int, float]]
    """Each utterance's key, offset, frames and seconds."""


class _Row(NamedTuple):
    """What the lists say of one utterance."""

    key: bytes
    archive: bytes
    offset: int
    frames: int
    seconds: float


def _relative(source: Path, folder: Path) -> str:
    """The path from `folder` to `source`, by which a folder that was moved is still known, and listed anew."""
    return os.path.relpath(source.resolve(), folder.resolve())


def _lists_audio_of(output: Output, source: Path) -> bool:
    """Whether wav.scp is absent, or as we wrote it for that folder. Once a user edits it, it is the user's."""
    if not is_data_dir(output.folder):
        return True
    relative = _relative(source, output.folder)
    if listing := output.ledger.results.get(_LISTING_TASK):
        return listing.value == relative and output.owns("wav.scp")
    return take_up_listing(output.folder, output.ledger, relative, _LISTED)


def _archives_in(scripts: Iterable[Path]) -> set[str]:
    """The names of the files that those scp files point into, as far as they can be read."""
    names = set()
    for script in scripts:
        with suppress(InputError):
            places = (os.path.basename(line.data) for line in read_lines(script))
            names |= {place.rpartition(b":")[0] for place in places}
    return set(map(os.fsdecode, names))


def keep_lost_features(output: Output, made: Container[str]) -> None:
    """Back up feats.scp if it has utterances that the new one lacks, since their audio may be gone for good."""
    with suppress(InputError):
        keys = (os.fsdecode(lists.key_of(line.data)) for line in read_lines(output.folder / "feats.scp"))
        if any(key not in made for key in keys):
            output.back_up(["feats.scp"], "the features of utterances that have none now", keep=True)


def tidy_archives(output: Output, stem: str, wanted: set[str]) -> None:
    """Delete our archives that start with `stem` and are not wanted, unless a backup of a list points at them.

    All stay in a linked folder, which other directories may share.
    """
    spare = [name for name in output.ledger.stamps if name.startswith(stem) and name not in wanted]
    if not spare or (output.folder / ARCHIVES).is_symlink():
        return
    kept = _archives_in((output.folder / BACKUP).glob("*.scp*"))
    output.make_durable([*wanted, "feats.scp"])
    output.discard(name for name in spare if os.path.basename(name) not in kept)


class FeatureDir:
    """A data directory that gets features. `found` is the audio of a folder that has no wav.scp of a user's."""

    def __init__(self, output: Output, source: Path, found: Corpus | None) -> None:
        self.output = output
        self.folder = output.folder
        self._source = source
        self._is_listed = found is not None
        if found is None:
            self.corpus = read_data_dir(self.folder)
        elif self._has_users_lists():
            self.corpus = with_lists_of(self.folder, found.recordings)
        else:
            self.corpus = found

    def _has_users_lists(self) -> bool:
        present = [name for name in ("segments", "utt2spk", "spk2utt") if os.path.lexists(self.folder / name)]
        return "segments" in present or not all(map(self.output.owns, present))

    def _listing(self, made: Mapping[str, object]) -> dict[str, Iterable[bytes]]:
        """The lists of audio that we found. Unless a user's lists go with them, they leave out what failed."""
        corpus = self.corpus
        speakers = corpus.found_speakers
        names = [name for name in corpus.recordings if speakers is None or name in made]
        listing = {} if speakers is None else lists.speaker_lists({name: speakers[name] for name in names})
        listing["wav.scp"] = lists.as_lines({name: corpus.rxfilename(name) for name in names})
        return {name: [lists.as_file(name, lines)] for name, lines in listing.items()}

    def list_failures(self, failures: Mapping[str, str]) -> None:
        """Write the reason why each of these utterances failed, or remove the earlier list if none did."""
        if failures:
            reasons = {key: " ".join(reason.splitlines()) for key, reason in failures.items()}
            self.output.write({FAILURES: (line + b"\n" for line in lists.as_lines(reasons))})
        else:
            self.output.discard([FAILURES])

    def publish(self, pieces: Sequence[Piece], frame_shift: float, stem: str) -> None:
        """Write the lists, in the order of the input. Archives of other types than `stem` stay, as in Kaldi."""
        made: dict[str, _Row] = {}
        for piece in pieces:
            archive = os.fsencode(self.folder / piece.archive)
            for key, offset, frames, seconds in piece.entries:
                made[key] = _Row(os.fsencode(key), archive, offset, frames, seconds)
        rows = [made[key] for key in self.corpus.utterances if key in made]
        contents = self._listing(made) if self._is_listed else {}
        contents |= {
            "frame_shift": [b"%.7g\n" % (frame_shift / 1000)],
            "utt2dur": (b"%s %.7g \n" % (row.key, row.seconds) for row in rows),
            "utt2num_frames": (b"%s %d \n" % (row.key, row.frames) for row in rows),
            "feats.scp": (b"%s %s:%d\n" % (row.key, row.archive, row.offset) for row in rows),
        }
        results = {}
        if self._is_listed:
            results[_LISTING_TASK] = Result("", [], value=_relative(self._source, self.folder))
        keep_lost_features(self.output, made)
        changed = self.output.write(contents, results)
        if "feats.scp" in changed and (self.folder / "cmvn.scp").exists():
            warn(f"{self.folder / 'cmvn.scp'} describes the earlier features; compute it again")
        tidy_archives(self.output, stem, {piece.archive for piece in pieces})


@contextmanager
def open_feature_dir(source: Path, folder: Path, note: Note) -> Iterator[FeatureDir]:
    """Open `folder` for the features of `source`. The two are the same unless `source` is a folder of audio."""
    if not source.is_dir():
        raise InputError(f"{source} is not a folder; give a Kaldi data directory, or a folder of audio files")
    if set(str(folder)) & set("\r\n"):
        raise OptionError(f"feats.scp cannot name files in {str(folder)!r}; use a name without a line break")
    in_place = folder.resolve() == source.resolve()
    if not in_place and not _lists_audio_of(Output(source), source):
        raise OptionError(f"{source} is a data directory, which takes its own features; copy it, and drop --output-dir")
    # A folder without audio is refused before anything is written in it.
    found = None if in_place and is_data_dir(source) else find_corpus(source, note, _OWN_FILES)
    with open_output_folder(folder, store=ARCHIVES) as output:
        if _lists_audio_of(output, source):
            found = found or find_corpus(source, note, _OWN_FILES)
        elif not in_place:
            raise OptionError(
                f"{folder} has a wav.scp that was edited or lists other audio; give that folder as the argument to use "
                "it, or choose another --output-dir"
            )
        yield FeatureDir(output, source, found)
