"""A whole comparison: the sets, each front end on each of them, and the files that report it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from kaldi_robust.comparison import table
from kaldi_robust.comparison.candidates import PLAIN, Candidate, SourceDir, with_estimator
from kaldi_robust.comparison.choice import choose_recognizer
from kaldi_robust.comparison.fronts import apply_candidate
from kaldi_robust.comparison.given import GIVEN, given_set, read_data
from kaldi_robust.comparison.noises import Noise, find_noise
from kaldi_robust.comparison.normalizing import Normalizer
from kaldi_robust.comparison.options import CompareOptions, KaldiOptions, SetOptions
from kaldi_robust.comparison.page import page
from kaldi_robust.comparison.recognizer import Recognizer, Transcriber
from kaldi_robust.comparison.results import Results
from kaldi_robust.comparison.sets import Data, TestSet, noisy_set
from kaldi_robust.comparison.transcripts import number_hint, script_hint
from kaldi_robust.comparison.trial import References, Trial, run_trial
from kaldi_robust.comparison.workspace import Workspace, open_workspace
from kaldi_robust.errors import InputError, OptionError, spelled, warn
from kaldi_robust.estimator.weights import load_weights


class Request(NamedTuple):
    """What to compare. The fields after `kaldi` are the options that are lists or may be functions, once parsed."""

    data: Path
    options: CompareOptions
    sets: SetOptions
    kaldi: KaldiOptions
    recognizer: str | Transcriber
    normalize: str | Callable[[str], str]
    strengths: Sequence[float]
    candidates: Sequence[Candidate]
    """The user's own front ends."""
    noises: Sequence[str]
    ratios: Sequence[float]
    """The signal-to-noise ratios, in dB."""


class Log(NamedTuple):
    """Where the messages of a comparison go."""

    note: Callable[[str], None]
    """Takes what the user should know of how the figures came about."""
    progress: Callable[[str], None]
    """Takes a line for each trial that ends."""
    error: Callable[[str], None]
    """Takes the failure of a candidate, after which the others go on."""


def _refuse_repeats(kind: str, names: Iterable[str]) -> None:
    """Names become folders, which some file systems do not tell apart by case."""
    if repeated := [name for name, count in Counter(map(str.casefold, names)).items() if count > 1]:
        raise OptionError(f"two {kind} are called '{repeated[0]}'; rename one")


def _candidates(
    request: Request, recognizer: Recognizer, *, multichannel: bool, rates: Collection[int]
) -> list[Candidate]:
    """Plain, our own front ends for such audio, and then the user's."""
    own = recognizer.candidates(request.strengths, multichannel, rates)
    return [*with_estimator(own, request.options.estimator), *request.candidates]


def _check_candidates(request: Request, recognizer: Recognizer) -> None:
    """Find mistakes before any audio is read, and so among all the front ends that any audio could get."""
    load_weights(request.options.estimator)
    candidates = _candidates(request, recognizer, multichannel=True, rates=())
    _refuse_repeats("front ends", (candidate.name for candidate in candidates))
    for candidate in candidates:
        if candidate.makes_features and not recognizer.extractor:
            raise OptionError(f"the candidate '{candidate.name}' makes features, which only a Kaldi model can take")


def _find_noises(words: Iterable[str]) -> list[Noise]:
    noises = [find_noise(word) for word in dict.fromkeys(words)]
    _refuse_repeats("noises", (noise.name for noise in noises))
    return noises


class _Bench(NamedTuple):
    """All that the trials of the candidates have in common."""

    workspace: Workspace
    recognizer: Recognizer
    sets: Sequence[TestSet]
    data: Data
    references: References
    log: Log

    def trials(self, candidate: Candidate) -> dict[tuple[str, str], Trial]:
        """A candidate's trial on each set. There are none if it fails, so that the others are still compared."""
        trials = {}
        for test in self.sets:
            try:
                front = apply_candidate(self.workspace, candidate, test, self.data)
            except InputError as error:
                message = f"the front end '{candidate.name}' failed on the set {test.name}: {error}"
                if candidate.name == PLAIN:
                    raise InputError(message) from None
                self.log.error(message)
                return {}
            names = test.name, candidate.name
            trial = run_trial(self.workspace, self.recognizer, front, self.data, self.references, names)
            if candidate.name == PLAIN:
                # A Kaldi model's plain front end makes features, so a candidate's audio is held against the set's.
                trial = trial._replace(digests=trial.digests | test.digests)
            trials[names] = trial
            self.log.progress(f"{candidate.name} on {test.name}: {trial.errors.sum()} errors")
        return trials


def _hints(references: References, plain: Trial) -> list[str]:
    """Warn of the options that would count these transcripts more fairly, and return those warnings."""
    found = []
    if not references.normalize.characters:
        found.append(script_hint(list(references.tokens.values())))
    if references.normalize.method != "english":
        found.append(number_hint(references.tokens, plain.tokens))
    hints = [spelled(hint) for hint in found if hint]
    for hint in hints:
        warn(hint)
    return hints


def _write_reports(workspace: Workspace, results: Results, recognizer: Recognizer, data: Path) -> None:
    workspace.write(workspace.folder / "results.tsv", table.as_tsv(results.rows, results.unit))
    report = page(results, f"{recognizer.title} on {data}", recognizer.extractor)
    workspace.write(workspace.folder / "report.html", report)


def run_comparison(request: Request, log: Log) -> tuple[Results, list[str]]:
    """Do a comparison. Return its results, and the names of the candidates that failed."""
    options = request.options
    corpus, data = read_data(request.data, request.sets.limit)
    normalize = Normalizer(request.normalize, options.language, options.characters)
    recognizer = choose_recognizer(request.recognizer, request.kaldi, options.language, log.note)
    _check_candidates(request, recognizer)
    noises = _find_noises(request.noises)

    with open_workspace(options.out, options.reuse) as workspace:
        given = given_set(workspace, corpus, data, request.sets.channel)
        references = References.of(str(request.data / "text"), given.data.texts, normalize, workspace.scratch)
        sets = [given.test]
        for noise in noises:
            sets += [noisy_set(workspace, given.test, given.data, noise, snr) for snr in request.ratios]

        multichannel = given.test.source.multichannel
        candidates = _candidates(request, recognizer, multichannel=multichannel, rates=given.rates)
        if multichannel:
            note = "The audio has several channels. Plain is channel 0, and candidates get all; see --channel"
            log.note(spelled(note))
        bench = _Bench(workspace, recognizer, sets, given.data, references, log)
        trials: dict[tuple[str, str], Trial] = {}
        for candidate in candidates:
            trials |= bench.trials(candidate)
        if workspace.reused:
            log.note(f"Reused from an earlier run in {options.out}: {', '.join(workspace.reused)}")

        results = Results(
            references=references,
            seconds=given.seconds,
            source=SourceDir(request.data, request.sets.channel, multichannel),
            sets=sets,
            candidates=[candidate for candidate in candidates if (GIVEN, candidate.name) in trials],
            trials=trials,
            hints=_hints(references, trials[GIVEN, PLAIN]),
        )
        _write_reports(workspace, results, recognizer, request.data)
    return results, [candidate.name for candidate in candidates if (GIVEN, candidate.name) not in trials]
