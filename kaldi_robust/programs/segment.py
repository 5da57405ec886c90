"""kaldi-robust segment."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from kaldi_robust.cli.batch.file_by_file import each_in_parallel
from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.dsp.long_signal import pieces
from kaldi_robust.errors import InputError, warn
from kaldi_robust.estimator.weights import load_weights
from kaldi_robust.io.audio.wav_output import Sound, stream_wav
from kaldi_robust.io.corpus import Corpus
from kaldi_robust.io.data_dirs import AUDIO, Lists, file_name, new_data_dir, open_recordings, speaker_lists
from kaldi_robust.methods.activity.detection import SegmentOptions, combined, hear_alike, segments_of
from kaldi_robust.methods.activity.listening import listen_to
from kaldi_robust.options import option


@dataclass(frozen=True, kw_only=True)
class CuttingOptions(SegmentOptions):
    channel: int = option(-1, "The only channel to use, from 0; -1 uses all", minimum=-1)
    nj: int = option(1, "Number of parallel jobs", minimum=1, maximum=1024)


class _Cut(NamedTuple):
    """A recording of the new directory."""

    name: str
    place: str
    seconds: float
    segments: list[tuple[float, float]]


def _cut(corpus: Corpus, options: CuttingOptions, folder: Path, key: str) -> list[_Cut]:
    """Kaldi's segments cannot name a channel, so each party of a call gets a file of its own."""
    audio, weights = corpus.recording(key), load_weights(options.estimator)
    count, numbers = audio.samples.shape[1], audio.chosen_channels(options.channel)
    channels = [listen_to(audio.channel(number), audio.rate, weights) for number in numbers]
    if count == 1 or hear_alike(channels, options.threshold):
        cuts = [
            _Cut(key, corpus.recordings[key].fields(1)[1], audio.duration, segments_of(combined(channels), options))
        ]
    else:
        cuts = []
        for number, heard in zip(numbers, channels, strict=True):
            if segments := segments_of(heard, options):
                folder.mkdir(exist_ok=True)
                path = str(folder / file_name(name := f"{key}-ch{number}", corpus.describe_recording(key), "wav"))
                parts = (piece for piece, _ in pieces(audio.channel(number)))
                stream_wav(path, Sound(parts, audio.rate, len(audio.samples)))
                cuts.append(_Cut(name, path, audio.duration, segments))
    if not (cuts := [cut for cut in cuts if cut.segments]):
        warn("no speech was found, so it is left out")
    return cuts


def _lists(cuts: list[_Cut]) -> Lists:
    """A recording stands for a speaker, unless the keys would then not sort as Kaldi wants."""
    if len(names := {cut.name for cut in cuts}) < len(cuts):
        repeated = next(name for name in names if sum(cut.name == name for cut in cuts) > 1)
        raise InputError(f"a recording and a channel of another are both called {repeated}; rename one")
    rows = {
        f"{cut.name}-{round(1000 * a):09d}-{round(1000 * b):09d}": (cut.name, a, b)
        for cut in cuts
        for a, b in cut.segments
    }
    speakers = dict(sorted((os.fsencode(key), os.fsencode(name)) for key, (name, _, _) in rows.items()))
    texts = {
        "wav.scp": [f"{cut.name} {cut.place}" for cut in cuts],
        "reco2dur": [f"{cut.name} {cut.seconds:.3f}" for cut in cuts],
        "segments": [f"{key} {name} {start:.3f} {end:.3f}" for key, (name, start, end) in rows.items()],
        "utt2dur": [f"{key} {end - start:.3f}" for key, (_, start, end) in rows.items()],
    }
    in_order = list(speakers.values()) == sorted(speakers.values())
    lists = {name: [*map(os.fsencode, lines)] for name, lines in texts.items()}
    return lists | speaker_lists(speakers if in_order else {key: key for key in speakers})


def run(job: Job) -> None:
    options, source = job.options(CuttingOptions), open_recordings(job.arguments[0], job.log.info)
    load_weights(options.estimator)
    if dropped := [name for name in ("segments", "text") if name in source.lists]:
        job.log.warning(f"Whole recordings are cut anew, so the new directory lacks the old {' and '.join(dropped)}")
    with new_data_dir(job.arguments[1], source) as target:
        work = partial(_cut, source.corpus, options, target.folder / AUDIO)
        cuts = [
            cut for _, some in each_in_parallel(job, work, list(source.corpus.recordings), options.nj) for cut in some
        ]
        if job.done:
            target.publish(_lists(cuts), (os.path.basename(cut.place) for cut in cuts))
            lengths = [end - start for cut in cuts for start, end in cut.segments]
            job.log.info(f"Wrote {len(lengths)} segments, with {sum(lengths) / 60:.1f} minutes, to {job.arguments[1]}")


PROGRAM = Program(
    "Find the speech in whole recordings, and write a data directory with segments.",
    "<data-dir-or-folder-or-file> <new-data-dir>",
    "--max-length=20 calls data/calls",
    [CuttingOptions],
    run,
    "Each channel of a call is cut by itself. The channels of an array stay together.",
)
