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

import kaldi_robust.signals as signals
from kaldi_robust.corpus import lists
from kaldi_robust.corpus.ledger import AUDIO, RECORDING, UNPROVEN, Result
from kaldi_robust.corpus.output import Output, open_output_folder
from kaldi_robust.corpus.reading import Corpus, is_data_dir
from kaldi_robust.corpus.running import Task
from kaldi_robust.errors import InputError, OptionError, warn
from kaldi_robust.io.tables.reading import file_behind

_LISTS = "lists"  # the task
_OWN_AUDIO = re.compile(rb"/%s/([\w.-]*[0-9a-f]{16}\.(?:wav|flac))\b" % AUDIO.encode())


def _refuse_overlap(folder: Path, source: str, corpus: Corpus) -> None:
    target, origin = folder.resolve(), Path(source).resolve()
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
    return [Task(RECORDING + name, corpus.only([name])) for name in corpus.recordings]


def audio_stem(key: str) -> str:
    """The start of a safe name that recalls the key."""
    letters = re.sub(r"[^A-Za-z0-9_.-]", "_", key).lstrip(".-")[:100]
    return f"{AUDIO}/{letters or '_'}"


def _present(output: Output, name: str) -> list[bytes]:
    with suppress(InputError):
        return lists.read_list(output.folder / name)
    return []


def _by_key(lines: list[bytes]) -> dict[bytes, bytes]:
    return {words[0]: b"".join(words[1:]) for words in (line.split(None, 1) for line in lines)}


def _sounds(wav_scp: list[bytes]) -> dict[bytes, bytes]:
    """What each line reads. Our own audio is known by its name, wherever the directory has been moved."""
    return {
        key: own[1] if (own := _OWN_AUDIO.search(place)) else os.fsencode(file_behind(os.fsdecode(place)) or place)
        for key, place in _by_key(wav_scp).items()
    }


def _outdated(output: Output, new: lists.Lists, others: list[str]) -> list[str]:
    """Those of the directory's other files, such as its features or a user's text, that the new lists make untrue."""
    old = {name: _present(output, name) for name in ("wav.scp", "segments", "utt2spk", "feats.scp")}
    before, after = ({name: _by_key(each.get(name, [])) for name in old} for each in (old, new))
    utterances = "segments" if before["segments"] or after["segments"] else "utt2spk"
    if utterances == "segments":
        same_utterances = before["segments"].items() <= after["segments"].items() and bool(before["segments"])
    else:
        same_utterances = before["utt2spk"].keys() <= after["utt2spk"].keys()
    true_of = {
        lists.UTTERANCE: same_utterances,
        lists.SPEAKER: {*before["utt2spk"].values()} <= {*after["utt2spk"].values()},
        lists.RECORDING: before["wav.scp"].keys() <= after["wav.scp"].keys(),
    }
    same_features = (
        before["segments"] == after["segments"]
        and _sounds(old["wav.scp"]) == _sounds(new.get("wav.scp", []))
        and ("feats.scp" not in new or before["feats.scp"] == after["feats.scp"])
    )

    def is_true(name: str) -> bool:
        if name == "cmvn.scp":
            return same_features and before["utt2spk"] == after["utt2spk"]
        if name in (*lists.OF_FEATURES, "utt2dur"):
            return same_features
        return true_of.get(lists.subject_of(name) or "", True)

    outdated = [name for name in others if not is_true(name)]
    if added := len(after[utterances].keys() - before[utterances].keys()):
        for name in others:
            if name not in outdated and lists.subject_of(name) == lists.UTTERANCE:
                warn(f"{output.folder / name} lacks the {added} new utterances; add them")
    return outdated


def publish(output: Output, new: lists.Lists) -> None:
    """Make these the directory's lists."""
    names = sorted(new, key=lambda name: name in ("wav.scp", "feats.scp"))  # which mark success
    drafts = output.drafts()
    for name in names:
        drafts.write(name, [lists.as_file(name, new[name])])
    earlier = output.ledger.results.get(_LISTS, Result("", [])).files
    present = [
        *lists.list_names(output.folder),
        *(name for name in lists.OF_FEATURES if (output.folder / name).exists()),
    ]
    dropped = [name for name in earlier if name not in new and output.owns(name)]
    others = [name for name in present if name not in new and name not in dropped]
    signals.check()
    with signals.held():
        # They go first, since after a kill the next run could no longer tell that they are of other audio.
        if others:
            output.back_up(_outdated(output, new, others), "what described the earlier audio, segments or speakers")
        output.back_up(dropped, "the lists that the source no longer has")
        output.commit(drafts.files, {_LISTS: Result("", names)})


def refuse_losses(output: Output, corpus: Corpus, made: Collection[str]) -> None:
    """A run in which a recording failed must not drop what an earlier run made of it, which may be all that is left."""
    lost = [name for name in corpus.recordings if name not in made and RECORDING + name in output.ledger.results]
    if lost and is_data_dir(output.folder):
        raise InputError(
            f"{output.folder} stays as it was, since {len(lost)} of its recordings failed this time, such as "
            f"{lost[0]}; mend those or take them out of the source, and a rerun will not make the others again"
        )


def settle(output: Output, corpus: Corpus, made: Collection[str], tidy: bool = True) -> None:
    """After the lists are published. Superseded audio is deleted only if no recording failed."""
    # The audio of a recording that the source no longer has cannot be made again, so it is not ours to delete.
    absent = output.forget(RECORDING, but={RECORDING + name for name in corpus.recordings})
    wanted = {name for result in output.ledger.results.values() for name in result.files}
    output.ledger.stamps.update({name: [UNPROVEN] for result in absent for name in result.files if name not in wanted})
    if tidy and len(made) == len(corpus.recordings):
        tidy_audio(output)


def tidy_audio(output: Output) -> None:
    """Be rid of the audio that no recording has any more."""
    wanted = {name for result in output.ledger.results.values() for name in result.files}
    spare = [name for name in output.ledger.stamps if name.startswith(f"{AUDIO}/") and name not in wanted]
    if not spare or (output.folder / AUDIO).is_symlink():  # other directories may share a linked folder
        return
    output.make_durable(filter(output.is_intact, wanted))
    unproven = [name for name in spare if output.ledger.stamps[name] == [UNPROVEN] and (output.folder / name).exists()]
    output.back_up(unproven, "earlier audio, which may have no source any more")
    output.discard(spare)
