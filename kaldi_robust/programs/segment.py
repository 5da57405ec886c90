"""kaldi-robust segment."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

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
from kaldi_robust.dsp.lazy import Signal, column_of, columns_of, pieces
from kaldi_robust.errors import warn
from kaldi_robust.estimator.weights import load_weights
from kaldi_robust.front_end.speech.detection import SegmentOptions, combined, segments_of
from kaldi_robust.front_end.speech.frames import speech_frames
from kaldi_robust.io.audio.wav_output import stream_wav
from kaldi_robust.io.file_lines import line_for
from kaldi_robust.microphones.layout import COPIES
from kaldi_robust.microphones.options import ARRAY, LayoutOptions
from kaldi_robust.microphones.stage import chain_for
from kaldi_robust.options import option


@dataclass(frozen=True, kw_only=True)
class CuttingOptions(SegmentOptions, LayoutOptions):
    channel: int = option(-1, "The only channel to use, from 0; -1 uses all", minimum=-1)
    nj: int = option(1, "Number of parallel jobs", minimum=1, maximum=1024)


class _Speech(NamedTuple):
    """The speech of a whole recording, or of one party to it."""

    channel: int | None
    """The party's channel; None for the whole recording."""
    has_file: bool
    """Whether its audio is in a new file."""
    seconds: float
    """The duration of that audio."""
    segments: list[tuple[float, float]]
    """The start and the end of each stretch of speech, in seconds."""


def _scenes(audio: Audio, options: CuttingOptions) -> Iterator[tuple[int | None, Signal]]:
    """The channel of each party, or None for the whole recording, and the (samples, channels) to be cut."""
    numbers = audio.chosen_channels(options.channel)
    chain = chain_for(audio, options, rereads=True)
    if audio.channels == 1:
        yield None, audio.samples
    elif len(numbers) == 1:
        yield numbers[0], columns_of(chain.cleaned, [numbers[0]])
    else:
        for group in chain.layout.groups:
            yield None if chain.layout.kind in (ARRAY, COPIES) else min(group), chain.by_itself(group)


def _starts_alike(samples: Signal, recording: Signal) -> bool:
    """Whether the first channel of both is the same, which is the one that Kaldi's programs hear."""
    if samples is recording:
        return True
    return len(samples) == len(recording) and all(
        np.array_equal(ours[:, 0], theirs[:, 0])
        for (ours, _), (theirs, _) in zip(pieces(samples), pieces(recording), strict=True)
    )


def _find_speech(options: CuttingOptions, task: Task, drafts: Drafts) -> list[_Speech]:
    """Find the speech of one recording. Kaldi's segments cannot name a channel, so each party gets a file."""
    key = recording_in(task)
    audio = task.corpus.recording(key)
    weights = load_weights(options.estimator)
    found = []
    for channel, samples in _scenes(audio, options):
        channels = [speech_frames(column_of(samples, n), audio.rate, weights) for n in range(samples.shape[1])]
        segments = segments_of(combined(channels), options)
        if not segments:
            continue
        has_file = channel is not None or not _starts_alike(samples, audio.samples)
        if has_file:
            path = drafts.new_path()
            stream_wav(str(path), Audio(samples, audio.rate))
            drafts.keep_by_digest(path, data_dirs.audio_stem(key if channel is None else f"{key}-ch{channel}"), "wav")
        found.append(_Speech(channel, has_file, len(samples) / audio.rate, segments))
    if not found:
        warn("no speech was found, so it is left out")
    return found


def _cuts(corpus: Corpus, output: Output, key: str, result: Result) -> list[Cut]:
    files = iter(result.files)  # one for each party, in their order
    cuts = []
    for channel, has_file, seconds, segments in result.value:
        place = line_for(output.folder / next(files)) if has_file else corpus.rxfilename(key)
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
    details="Each party to a call is cut by itself, without the leaks of the others. The channels of an array stay "
    "together. A rerun cuts only what is new or has changed.",
)
