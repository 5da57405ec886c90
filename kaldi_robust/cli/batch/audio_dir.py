"""Making a data directory that is another one with new audio. A run that was killed goes on where it was."""

from __future__ import annotations

import os
from collections.abc import Callable, Container

from kaldi_robust import __version__
from kaldi_robust.cli.batch.file_by_file import each_in_parallel
from kaldi_robust.cli.job import Job
from kaldi_robust.io.audio.recording import Audio
from kaldi_robust.io.data_dirs import AUDIO, Lists, Recordings, file_name, new_data_dir, open_recordings, speaker_lists

_UNFINISHED = ".unfinished"


def _without_failures(source: Recordings, made: Container[str]) -> Lists:
    """The source's lists, less the lines on recordings that were not made, and on their utterances and speakers."""
    corpus, lists = source.corpus, dict(source.lists)
    recordings = {os.fsencode(name) for name in corpus.recordings if name not in made}
    utterances = {os.fsencode(key) for key in corpus.utterances if os.fsencode(corpus.recording_of(key)) in recordings}
    groups = [line.split() for line in lists.get("spk2utt", [])]
    owners = {key: speaker for speaker, *keys in groups for key in keys}
    owners |= {words[0]: words[-1] for words in map(bytes.split, lists.get("utt2spk", []))}
    kept = {key: speaker for key, speaker in owners.items() if key not in utterances}
    lost = {
        "utt": utterances,
        "tex": utterances,
        "seg": utterances,
        "rec": recordings,
        "spk": {*owners.values()} - {*kept.values()},
    }
    lists = {
        name: [line for line in lines if line.split()[0] not in lost.get(name[:3], ())] for name, lines in lists.items()
    }
    return lists | (speaker_lists(kept) if owners else {})


def convert_data_dir(
    job: Job, write: Callable[[Audio, str], None], ending: str, settings: str, jobs: int, mono: bool
) -> None:
    """From the first argument to the second. `write` makes a file, whole or not at all, that depends on `settings`.

    Each file's name says what it was made from, so one that exists is not made again. A command's output may change
    unseen, so that holds for it only until a run has finished.
    """
    source = open_recordings(job.arguments[0], job.log.info)
    corpus, facts = source.corpus, f"{__version__} {settings} ".encode(errors="replace")
    with new_data_dir(job.arguments[1], source) as target:
        (audio := target.folder / AUDIO).mkdir(exist_ok=True)
        paths = {
            key: audio / file_name(key, facts + corpus.describe_recording(key), ending) for key in corpus.recordings
        }
        resuming = (marker := target.folder / _UNFINISHED).exists()
        for key, line in corpus.recordings.items():
            if line.data.endswith(b"|") and not resuming:
                paths[key].unlink(missing_ok=True)
        marker.touch()
        made = {key for key, path in paths.items() if path.exists()}
        if made:
            job.log.info(f"An earlier run has made {len(made)} of the {len(paths)} recordings")
        job.done = job.total = len(made)
        missing = [key for key in paths if key not in made]
        made |= {
            key
            for key, _ in each_in_parallel(
                job, lambda key: write(corpus.recording(key), str(paths[key])), missing, jobs
            )
        }
        if not made:
            return
        lists = _without_failures(source, made)
        if mono and "segments" in lists:  # which may name a channel that is gone
            lists["segments"] = [b" ".join(line.split()[:4]) for line in lists["segments"]]
        lists["wav.scp"] = [os.fsencode(f"{key} {paths[key]}") for key in made]
        target.publish(lists, (paths[key].name for key in made))
        marker.unlink()
