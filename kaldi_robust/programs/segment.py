"""kaldi-robust segment."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.cli.tasks import make_recordings, recording_in
from kaldi_robust.corpus import data_dirs
from kaldi_robust.corpus.cuts import Cut, lists_of_cuts
from kaldi_robust.corpus.drafts import Drafts
from kaldi_robust.corpus.ledger import SEGMENT, Result
from kaldi_robust.corpus.output import Output
from kaldi_robust.corpus.reading import Corpus, open_corpus
from kaldi_robust.corpus.running import Task
from kaldi_robust.dsp.audio import Audio
from kaldi_robust.dsp.lazy import pieces
from kaldi_robust.errors import warn
from kaldi_robust.estimator.weights import load_weights
from kaldi_robust.front_end.speech.detection import SegmentOptions, combined, segments_of, share_their_speech
from kaldi_robust.front_end.speech.frames import speech_frames
from kaldi_robust.io.audio.wav_output import stream_wav
from kaldi_robust.io.file_lines import line_for
from kaldi_robust.options import option


@dataclass(frozen=True, kw_only=True)
class CuttingOptions(SegmentOptions):
    channel: int = option(-1, "The only channel to use, from 0; -1 uses all", minimum=-1)
    nj: int = option(1, "Number of parallel jobs", minimum=1, maximum=1024)


class _Speech(NamedTuple):
    """The speech of a whole recording, or of one party to it."""

    channel: int | None
    """The party's channel; None for the whole recording."""
    seconds: float
    """The duration of the recording."""
    segments: list[tuple[float, float]]
    """The start and the end of each stretch of speech, in seconds."""


def _write_channel(audio: Audio, number: int, key: str, drafts: Drafts) -> None:
    path = drafts.new_path()
    parts = (piece for piece, _ in pieces(audio.channel(number)))
    stream_wav(str(path), Audio.in_pieces(parts, audio.rate, len(audio.samples)))
    drafts.keep_by_digest(path, data_dirs.audio_stem(f"{key}-ch{number}"), "wav")


def _find_speech(options: CuttingOptions, task: Task, drafts: Drafts) -> list[_Speech]:
    """Find the speech of one recording. Kaldi's segments cannot name a channel, so each party gets a file."""
    key = recording_in(task)
    audio = task.corpus.recording(key)
    numbers = audio.chosen_channels(options.channel)
    weights = load_weights(options.estimator)
    channels = [speech_frames(audio.channel(number), audio.rate, weights) for number in numbers]
    found = []
    if audio.channels == 1 or share_their_speech(channels, options.threshold):
        if segments := segments_of(combined(channels), options):
            found.append(_Speech(None, audio.duration, segments))
    else:
        for number, frames in zip(numbers, channels, strict=True):
            if segments := segments_of(frames, options):
                _write_channel(audio, number, key, drafts)
                found.append(_Speech(number, audio.duration, segments))
    if not found:
        warn("no speech was found, so it is left out")
    return found


def _cuts(corpus: Corpus, output: Output, key: str, result: Result) -> list[Cut]:
    files = iter(result.files)  # one for each party, in their order
    cuts = []
    for channel, seconds, segments in result.value:
        place = corpus.rxfilename(key) if channel is None else line_for(output.folder / next(files))
        cuts.append(Cut(key, channel, place, seconds, segments))
    return cuts


def run(job: Job) -> None:
    options = job.options(CuttingOptions)
    source, target = job.arguments
    corpus = open_corpus(source, job.log.info)
    speakers = corpus.speakers() if corpus.directory else None
    # The results depend on the estimator's weights, but not on its name or on the number of jobs.
    settings = replace(options, estimator=load_weights(options.estimator).fingerprint, nj=1)
    with data_dirs.new_data_dir(target, SEGMENT, source, corpus) as output:
        tasks = data_dirs.recording_tasks(corpus)
        results = make_recordings(job, partial(_find_speech, options), tasks, options.nj, output, settings)
        data_dirs.refuse_losses(output, corpus, results)
        cuts = [cut for key, result in results.items() for cut in _cuts(corpus, output, key, result)]
        if results and not cuts:
            job.log.error(f"No speech was found, so {output.folder / 'segments'} would be empty, and is not written")
            job.done = 0
        elif cuts:
            data_dirs.publish(output, lists_of_cuts(corpus, speakers, cuts))
            data_dirs.settle(output, corpus, results)
            lengths = [end - start for cut in cuts for start, end in cut.segments]
            job.log.info(f"Wrote {len(lengths)} segments, with {sum(lengths) / 60:.1f} minutes, to {target}")


PROGRAM = Program(
    summary="Find the speech in whole recordings, and write a data directory with segments.",
    arguments="<data-dir-or-folder-or-file> <new-data-dir>",
    example="--max-length=20 calls data/calls",
    option_sets=[CuttingOptions],
    run=run,
    details="Each channel of a call is cut by itself. The channels of an array stay together. A rerun cuts only what "
    "is new or has changed.",
)
