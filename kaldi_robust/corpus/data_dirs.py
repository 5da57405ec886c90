"""A new data directory that is made from a corpus, a recording at a time.

Its audio is named for its bytes, so the earlier directory stays whole until the lists are replaced, wav.scp last. What
they no longer name is deleted after that.
"""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import kaldi_robust.signals as signals
from kaldi_robust.corpus import lists
from kaldi_robust.corpus.ledger import AUDIO, RECORDING, UNPROVEN, Result
from kaldi_robust.corpus.output import Output, open_output_folder
from kaldi_robust.corpus.reading import Corpus, is_data_dir
from kaldi_robust.corpus.running import Task
from kaldi_robust.errors import InputError, OptionError, warn
from kaldi_robust.io.tables.reading import file_behind

_LISTS_TASK = "lists"
_MAIN_LISTS = ("wav.scp", "segments", "utt2spk", "feats.scp")  # in the order of `_Contents`
_LAST_LISTS = ("wav.scp", "feats.scp")  # which mark success
_OWN_AUDIO = re.compile(rb"/%s/([\w.-]*[0-9a-f]{16}\.(?:wav|flac))\b" % AUDIO.encode())


def _refuse_overlap(folder: Path, source: str, corpus: Corpus) -> None:
    target = folder.resolve()
    origin = Path(source).resolve()
    if origin.is_relative_to(target) or (target.is_relative_to(origin) and corpus.directory is None):
        raise OptionError(f"the output {folder} is also an input, holds it, or lies within it; write to another folder")
    if (folder / AUDIO).is_dir():
        parents = {os.path.dirname(path) for name in corpus.recordings for path in corpus.files_of(name)}
        if os.path.realpath(folder / AUDIO) in map(os.path.realpath, parents):
            raise InputError(f"{corpus.recordings.name} names audio in {folder}; write to another folder")


@contextmanager
def new_data_dir(name: str, maker: str, source: str, corpus: Corpus) -> Iterator[Output]:
    """The folder `name`, for what is made from the corpus that the user named as `source`."""
    if name in ("", "-"):
        raise OptionError(f"'{name}' cannot be a data directory; give the name of a folder")
    folder = Path(name).absolute()
    _refuse_overlap(folder, source, corpus)
    with open_output_folder(folder, maker, AUDIO) as output:
        yield output


def recording_tasks(corpus: Corpus) -> list[Task]:
    """A task for each whole recording."""
    return [Task(RECORDING + name, corpus.only([name])) for name in corpus.recordings]


def audio_stem(key: str) -> str:
    """The start of a safe file name below the directory, which recalls the key."""
    letters = re.sub(r"[^A-Za-z0-9_.-]", "_", key).lstrip(".-")[:100]
    return f"{AUDIO}/{letters or '_'}"


class _Contents(NamedTuple):
    """What the main lists of a data directory say. Each maps the key of a line to its rest."""

    recordings: dict[bytes, bytes]
    segments: dict[bytes, bytes]
    speakers: dict[bytes, bytes]
    features: dict[bytes, bytes]

    @classmethod
    def of(cls, lines: lists.Lists) -> _Contents:
        return cls(*(_by_key(lines.get(name, [])) for name in _MAIN_LISTS))

    def audio(self) -> dict[bytes, bytes]:
        """What each recording is read from."""
        return {key: _audio_behind(place) for key, place in self.recordings.items()}


def _present(output: Output, name: str) -> list[bytes]:
    """The lines of one of the directory's lists, or none if it cannot be read."""
    with suppress(InputError):
        return lists.read_list(output.folder / name)
    return []


def _by_key(lines: list[bytes]) -> dict[bytes, bytes]:
    values = {}
    for line in lines:
        key, *rest = line.split(None, 1)
        values[key] = rest[0] if rest else b""
    return values


def _audio_behind(place: bytes) -> bytes:
    """What a line of wav.scp reads. Our own audio is known by its name, wherever the directory has been moved."""
    if own := _OWN_AUDIO.search(place):
        return own[1]
    return os.fsencode(file_behind(os.fsdecode(place)) or place)


def _outdated(output: Output, new: lists.Lists, others: list[str]) -> list[str]:
    """Those of the directory's other files, such as its features or a user's text, that the new lists make untrue."""
    before = _Contents.of({name: _present(output, name) for name in _MAIN_LISTS})
    after = _Contents.of(new)
    if before.segments or after.segments:
        keeps_utterances = bool(before.segments) and before.segments.items() <= after.segments.items()
        added = after.segments.keys() - before.segments.keys()
    else:
        keeps_utterances = before.speakers.keys() <= after.speakers.keys()
        added = after.speakers.keys() - before.speakers.keys()
    keeps_subject = {
        lists.UTTERANCE: keeps_utterances,
        lists.SPEAKER: set(before.speakers.values()) <= set(after.speakers.values()),
        lists.RECORDING: before.recordings.keys() <= after.recordings.keys(),
    }
    same_features = (
        before.segments == after.segments
        and before.audio() == after.audio()
        and ("feats.scp" not in new or before.features == after.features)
    )

    def is_true(name: str) -> bool:
        if name == "cmvn.scp":
            return same_features and before.speakers == after.speakers
        if name in (*lists.OF_FEATURES, "utt2dur"):
            return same_features
        return keeps_subject.get(lists.subject_of(name) or "", True)

    outdated = []
    for name in others:
        if not is_true(name):
            outdated.append(name)
        elif added and lists.subject_of(name) == lists.UTTERANCE:
            warn(f"{output.folder / name} lacks the {len(added)} new utterances; add them")
    return outdated


def publish(output: Output, new: lists.Lists) -> None:
    """Make these the directory's lists."""
    names = sorted(new, key=lambda name: name in _LAST_LISTS)
    drafts = output.drafts()
    for name in names:
        drafts.write(name, [lists.as_file(name, new[name])])
    earlier = output.ledger.files_of(_LISTS_TASK)
    present = lists.list_names(output.folder)
    present += [name for name in lists.OF_FEATURES if (output.folder / name).exists()]
    dropped = [name for name in earlier if name not in new and output.owns(name)]
    others = [name for name in present if name not in new and name not in dropped]
    signals.check()
    with signals.held():
        # They go first, since after a kill the next run could no longer tell that they are of other audio.
        if others:
            output.back_up(_outdated(output, new, others), "what described the earlier audio, segments or speakers")
        output.back_up(dropped, "the lists that the source no longer has")
        output.commit(drafts.files, {_LISTS_TASK: Result("", names)})


def _refuse_lost(output: Output, lost: list[str]) -> None:
    if lost and is_data_dir(output.folder):
        raise InputError(
            f"{output.folder} stays as it was, since {len(lost)} of its recordings failed this time, such as "
            f"{lost[0]}; mend those or take them out of the source, and a rerun will not make the others again"
        )


def refuse_losses(output: Output, corpus: Corpus, made: Collection[str]) -> None:
    """A run in which a recording failed must not drop what an earlier run made of it, which may be all that is left."""
    lost = [name for name in corpus.recordings if name not in made and RECORDING + name in output.ledger.results]
    _refuse_lost(output, lost)


def refuse_lost_segments(output: Output, corpus: Corpus, made: Collection[str]) -> None:
    """Do as `refuse_losses` does, for a directory whose recordings are the corpus's segments."""
    present = _by_key(_present(output, "wav.scp"))
    _refuse_lost(output, [key for key in corpus.utterances if key not in made and os.fsencode(key) in present])


def settle(output: Output, corpus: Corpus, made: Collection[str], tidy: bool = True) -> None:
    """Forget the recordings that the source has lost, and delete superseded audio if no recording failed.

    Call it after `publish`.
    """
    # The audio of a recording that the source no longer has cannot be made again, so it is not ours to delete.
    absent = output.forget(RECORDING, but={RECORDING + name for name in corpus.recordings})
    wanted = output.ledger.files_in_use()
    for result in absent:
        output.ledger.stamps.update({name: [UNPROVEN] for name in result.files if name not in wanted})
    if tidy and len(made) == len(corpus.recordings):
        tidy_audio(output)


def tidy_audio(output: Output) -> None:
    """Be rid of the audio that no recording has any more."""
    wanted = output.ledger.files_in_use()
    spare = [name for name in output.ledger.stamps if name.startswith(f"{AUDIO}/") and name not in wanted]
    if not spare or (output.folder / AUDIO).is_symlink():  # other directories may share a linked folder
        return
    output.make_durable(filter(output.is_intact, wanted))
    unproven = [name for name in spare if output.ledger.stamps[name] == [UNPROVEN] and (output.folder / name).exists()]
    output.back_up(unproven, "earlier audio, which may have no source any more")
    output.discard(spare)
