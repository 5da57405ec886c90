"""The audio that --train-data names, and the statistics that the papers' methods make of it."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from kaldi_robust.comparison.scripts import SourceDir, Statistics, as_run
from kaldi_robust.comparison.shell import describe_command, run
from kaldi_robust.comparison.workspace import Step, Workspace
from kaldi_robust.corpus.lists import audio_lists
from kaldi_robust.corpus.reading import Corpus, open_corpus
from kaldi_robust.corpus.sampling import evenly_spread, in_random_order, spread_over_speakers
from kaldi_robust.errors import InputError
from kaldi_robust.progress import report

MOST_UTTERANCES = 1000
"""The size of the sample of a large corpus. The statistics are a few thousand numbers, which that settles."""

_PROBED_UTTERANCES = 10
_LISTS = "statistics/audio"


class Training(NamedTuple):
    """A sample of the audio that the recogniser was trained on."""

    name: str
    """The value of --train-data."""
    sample: Corpus
    speakers: dict[str, str]
    """The speaker of each utterance of the sample."""
    limit: int
    """The --limit with which copy-data-dir takes that sample; 0 if it is all of the corpus."""
    rates: set[int]
    """The sample rates of a few of its utterances, in Hz."""
    multichannel: bool

    def source(self, folder: Path) -> SourceDir:
        """The sample, once its lists are in `folder`."""
        has_segments = self.sample.segments is not None
        return SourceDir(folder, -1, self.multichannel, has_segments, has_spk2utt=True)


def open_training(name: str, note: Callable[[str], None]) -> Training:
    """Take the sample that copy-data-dir would, and read a little of it."""
    corpus = open_corpus(name, note)
    speakers = spread_over_speakers(corpus, MOST_UTTERANCES)
    sample = corpus.part(speakers)
    probed = sample.part(evenly_spread(list(speakers), _PROBED_UTTERANCES))
    forms = [(audio.rate, audio.channels) for _, audio in in_random_order(probed)]
    if not forms:
        raise InputError(f"the audio of --train-data={name} cannot be read; see the warnings above")
    limit = MOST_UTTERANCES if len(speakers) < len(corpus.utterances) else 0
    if limit:
        note(f"The statistics come from {len(speakers)} of the {len(corpus.utterances)} utterances of {name}")
    rates = {rate for rate, _ in forms}
    multichannel = any(channels > 1 for _, channels in forms)
    return Training(name, sample, speakers, limit, rates, multichannel)


class StatisticsStore:
    """Makes each file of statistics when it is first needed, in a step of its own."""

    def __init__(self, workspace: Workspace, training: Training | None, search_path: str) -> None:
        self._workspace = workspace
        self._training = training
        self._search_path = search_path
        self._lists = workspace.folder / _LISTS
        self.made: dict[str, Step] = {}
        """The step of each file that has been made, by the file's name."""
        self._failures: dict[str, InputError] = {}
        self._origin = b""
        if training:
            workspace.write_lists(self._lists, audio_lists(training.sample, training.speakers))
            self._origin = training.sample.describe()

    def _script(self, statistics: Statistics, folder: Path) -> str:
        return as_run([statistics.pipeline(self._lists, folder / statistics.name)], self._search_path)

    def _make(self, statistics: Statistics) -> Step:
        def make(folder: Path) -> None:
            report(f"Making {statistics.name}", 0, 0)
            run(self._script(statistics, folder), folder / "log")

        name = f"statistics/{statistics.name}"
        # The file is described under a name that does not exist, or making it would change its own recipe.
        recipe = [self._origin, describe_command(self._script(statistics, self._workspace.scratch))]
        has_pipes = self._training is not None and self._training.sample.has_pipes()
        return self._workspace.step(name, recipe, make, opaque=has_pipes and statistics.needs_training_audio)

    def file(self, statistics: Statistics) -> Path:
        """The file of those statistics. If they cannot be made, that is tried only once."""
        name = statistics.name
        if name not in self.made and name not in self._failures:
            try:
                self.made[name] = self._make(statistics)
            except InputError as error:
                self._failures[name] = error
        if name in self._failures:
            raise InputError(f"{name} could not be made: {self._failures[name]}")
        return self.made[name].folder / name
