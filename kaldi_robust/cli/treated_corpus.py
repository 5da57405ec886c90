"""The treatment of a whole corpus, into a folder of files or into a data directory."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from kaldi_robust.cli.job import Job
from kaldi_robust.cli.tasks import make_recordings
from kaldi_robust.cli.treatment import Treatment
from kaldi_robust.corpus import data_dirs
from kaldi_robust.corpus.drafts import Drafts
from kaldi_robust.corpus.ledger import RECORDING, Result, audio_maker
from kaldi_robust.corpus.lists import Lists, as_lines, grouped, lists_of_segments_as_recordings, lists_without
from kaldi_robust.corpus.mirror import mirror_tasks
from kaldi_robust.corpus.output import open_output_folder
from kaldi_robust.corpus.reading import Corpus, open_corpus
from kaldi_robust.corpus.running import Task
from kaldi_robust.dsp.audio import Audio, require_samples
from kaldi_robust.errors import InputError, OptionError, warn
from kaldi_robust.io.audio.for_kaldi import own_wav_line
from kaldi_robust.io.audio.wav_output import stream_wav, write_flac
from kaldi_robust.io.tables.reading import UnreadableEntry

_SEGMENT_FIELDS = 4  # the utterance, the recording, the start and the end; a channel may follow


def _settings(treatment: Treatment) -> object:
    """Return all that a file's bytes depend on, but for its source."""
    return treatment.PROGRAM, treatment.settings(), treatment.options.channel, treatment.options.format


def _draft_file(treatment: Treatment, task: Task, drafts: Drafts) -> None:
    """Treat one file of a folder. The task has the name that the result is to get."""
    (source,) = task.corpus.recordings
    path = drafts.new_path()
    treatment.write_file(Path(source), str(path))
    drafts.keep(path, task.more)


def treat_folder(job: Job, treatment: Treatment) -> None:
    """Give each audio file below the job's first argument a treated one below its second."""
    options = treatment.options
    name, target = job.arguments
    if target in ("", "-") or target.startswith("|") or target.lower().endswith((".wav", ".flac")):
        raise OptionError(f"{name} is a folder, so the output must be one too")
    folder = Path(target).absolute()
    tasks = mirror_tasks(Path(name).absolute(), folder, f".{options.format}", job.log.info)
    with open_output_folder(folder, wait=True) as output:  # several sources may share it
        make_recordings(job, partial(_draft_file, treatment), tasks, options.nj, output, _settings(treatment))


def _draft_audio(treatment: Treatment, key: str, audio: Audio, task: Task, drafts: Drafts) -> None:
    """Write one file of a data directory."""
    require_samples(audio)
    ending = treatment.options.format
    write = write_flac if ending == "flac" else stream_wav
    path = drafts.new_path()
    write(str(path), treatment.whole(audio, task.more.get(key)))
    drafts.keep_by_digest(path, data_dirs.audio_stem(key), ending)


@contextmanager
def _warnings_naming(key: str) -> Iterator[None]:
    """The warnings of the block name that segment, after the recording that a worker's log names."""
    with warnings.catch_warnings(record=True) as caught:
        yield
    for warning in caught:
        warn(f"{key}: {warning.message}")


def _draft_recording(treatment: Treatment, task: Task, drafts: Drafts) -> dict[str, str]:
    """Treat one recording, or each of its segments if the task has any. Return why each failed segment did."""
    if task.corpus.segments is None:
        (key,) = task.corpus.recordings
        _draft_audio(treatment, key, task.corpus.recording(key), task, drafts)
        return {}
    failures = {}
    with closing(task.corpus.table()) as segments:
        for key, load in segments:
            try:
                with _warnings_naming(key):
                    _draft_audio(treatment, key, load(), task, drafts)
            except UnreadableEntry:
                raise
            except InputError as error:
                failures[key] = str(error)
                drafts.is_final = False
    return failures


def _tasks(corpus: Corpus, findings: Mapping[str, Any]) -> dict[str, Task]:
    """Return a task for each recording that has utterances. Its `more` has their findings."""
    return {
        name: Task(RECORDING + name, corpus.part(keys), {key: findings[key] for key in keys if key in findings})
        for name, keys in grouped(corpus.utterances, corpus.recording_of).items()
        if name in corpus.recordings
    }


def _files_by_utterance(
    job: Job, corpus: Corpus, tasks: Mapping[str, Task], results: Mapping[str, Result]
) -> dict[str, str]:
    """Return the file of each utterance that has one. Segments that failed by themselves are reported."""
    files: dict[str, str] = {}
    for name, result in results.items():
        for key, cause in result.value.items():
            job.skip(key, InputError(cause))
        made = [key for key in tasks[name].corpus.utterances if key not in result.value]
        files.update(zip(made, result.files, strict=True))
    for key in corpus.utterances:
        if corpus.recording_of(key) not in tasks:
            cause = f"{corpus.place_of(key)}: its recording is not in {corpus.recordings.name}; correct one of them"
            job.skip(key, InputError(cause))
    job.total = len(corpus.utterances)
    job.done = len(files)
    return files


def _lists_of_recordings(
    treatment: Treatment, corpus: Corpus, speakers: Mapping[str, str] | None, files: Mapping[str, str]
) -> Lists:
    lists = lists_without(corpus, speakers, corpus.recordings.keys() - files.keys())
    if "segments" in lists and treatment.leaves_one_channel():  # a segment may name a channel that is gone
        lists["segments"] = [b" ".join(line.split()[:_SEGMENT_FIELDS]) for line in lists["segments"]]
    return lists


def treat_data_dir(job: Job, treatment: Treatment) -> None:
    """Make the job's second argument a data directory with the treated audio of its first."""
    options = treatment.options
    source, target = job.arguments
    corpus = open_corpus(source, job.log.info)
    speakers = corpus.speakers()
    cuts = treatment.CUTS_SEGMENTS and corpus.segments is not None
    treatment.keeps_times = corpus.segments is not None
    treated = corpus.part(corpus.utterances) if cuts else corpus.only(corpus.recordings)
    with data_dirs.new_data_dir(target, audio_maker(treatment.PROGRAM), source, corpus) as output:
        tasks = _tasks(treated, treatment.survey(job, treated, output))
        work = partial(_draft_recording, treatment)
        results = make_recordings(job, work, list(tasks.values()), options.nj, output, _settings(treatment))
        files = _files_by_utterance(job, treated, tasks, results)
        data_dirs.refuse_losses(output, treated, results)
        if cuts:
            data_dirs.refuse_lost_segments(output, treated, files)
        if not files:
            return
        if cuts:
            lists = lists_of_segments_as_recordings(corpus, speakers, files, job.log.info)
        else:
            lists = _lists_of_recordings(treatment, corpus, speakers, files)
        lists["wav.scp"] = as_lines({key: own_wav_line(output.folder / name) for key, name in files.items()})
        data_dirs.publish(output, lists)
        data_dirs.settle(output, treated, results, tidy=not options.keep_earlier)
