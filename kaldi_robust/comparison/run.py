"""A whole comparison: the sets, each front end on each of them, and the files that report it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from kaldi_robust.comparison.candidates import PLAIN, Candidate, Source, with_estimator
from kaldi_robust.comparison.choice import choose_recognizer
from kaldi_robust.comparison.fronts import apply_candidate
from kaldi_robust.comparison.noises import find_noise
from kaldi_robust.comparison.normalizing import Normalizer
from kaldi_robust.comparison.options import CompareOptions, KaldiOptions, SetOptions
from kaldi_robust.comparison.page import page
from kaldi_robust.comparison.recognizer import Recognizer, Transcriber
from kaldi_robust.comparison.results import Results
from kaldi_robust.comparison.sets import Data, TestSet, given_set, noisy_set, read_data
from kaldi_robust.comparison.transcripts import UTF8, number_hint, require_one_encoding, script_hint
from kaldi_robust.comparison.trial import References, Trial, run_trial
from kaldi_robust.comparison.workspace import Workspace, open_workspace
from kaldi_robust.errors import InputError, OptionError, spelled, warn
from kaldi_robust.estimator.weights import load_weights


class Request(NamedTuple):
    """The options, with those parsed that are lists or may be functions."""

    data: Path
    options: CompareOptions
    sets: SetOptions
    kaldi: KaldiOptions
    recognizer: str | Transcriber
    normalize: str | Callable[[str], str]
    strengths: Sequence[float]
    candidates: Sequence[Candidate]
    noises: Sequence[str]
    ratios: Sequence[float]


class Log(NamedTuple):
    note: Callable[[str], None]
    """What the user should know of how the figures came about."""
    progress: Callable[[str], None]
    error: Callable[[str], None]


def _refuse_repeats(kind: str, names: Iterable[str]) -> None:
    """Names become folders, which some file systems do not tell apart by case."""
    if repeated := [name for name, count in Counter(map(str.casefold, names)).items() if count > 1]:
        raise OptionError(f"two {kind} are called '{repeated[0]}'; rename one")


def _check(candidates: Sequence[Candidate], recognizer: Recognizer) -> None:
    _refuse_repeats("front ends", (candidate.name for candidate in candidates))
    for candidate in candidates:
        if candidate.makes_features and not recognizer.extractor:
            raise OptionError(f"the candidate '{candidate.name}' makes features, which only a Kaldi model can take")


class _Bench(NamedTuple):
    workspace: Workspace
    recognizer: Recognizer
    sets: Sequence[TestSet]
    data: Data
    references: References
    log: Log

    def trials(self, candidate: Candidate) -> dict[tuple[str, str], Trial]:
        """Those of one candidate; none if it fails, so that the others are still compared."""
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
            # A Kaldi model's plain front end makes features, so audio is held against that of the set.
            trials[names] = trial._replace(digests=trial.digests | test.digests) if candidate.name == PLAIN else trial
            self.log.progress(f"{candidate.name} on {test.name}: {trial.errors.sum()} errors")
        return trials


def _hints(references: References, plain: Trial) -> list[str]:
    normalize, said = references.normalize, references.tokens
    script = "" if normalize.characters else script_hint(list(said.values()))
    hints = [
        spelled(hint) for hint in (script, number_hint(said, plain.tokens) * (normalize.method != "english")) if hint
    ]
    for hint in hints:
        warn(hint)
    return hints


def run_comparison(request: Request, log: Log) -> tuple[Results, list[str]]:
    """The results, and the names of the candidates that failed."""
    options, channel = request.options, request.sets.channel
    corpus, data = read_data(request.data, request.sets.limit)
    normalize = Normalizer(request.normalize, options.language, options.characters)
    recognizer = choose_recognizer(request.recognizer, request.kaldi, options.language, log.note)
    load_weights(estimator := request.options.estimator)
    own = with_estimator(recognizer.candidates(request.strengths, True, ()), estimator)
    _check([*own, *request.candidates], recognizer)
    noises = [find_noise(word) for word in dict.fromkeys(request.noises)]
    _refuse_repeats("noises", (noise.name for noise in noises))
    with open_workspace(options.out, options.reuse) as workspace:
        given, data, seconds, rates = given_set(workspace, corpus, data, channel)
        references = References.of(str(request.data / "text"), data.texts, normalize, workspace.scratch)
        require_one_encoding(references.name, references.encoding, UTF8 * recognizer.prints_utf8)
        sets = [given, *(noisy_set(workspace, given, data, noise, snr) for noise in noises for snr in request.ratios)]
        own = with_estimator(recognizer.candidates(request.strengths, given.source.several, rates), estimator)
        if given.source.several:
            log.note(
                spelled("The audio has several channels. Plain is channel 0, and candidates get all; see --channel")
            )
        bench, trials = _Bench(workspace, recognizer, sets, data, references, log), dict[tuple[str, str], Trial]()
        for candidate in (candidates := [*own, *request.candidates]):
            trials |= bench.trials(candidate)
        if workspace.reused:
            log.note(f"Reused from an earlier run in {options.out}: {', '.join(workspace.reused)}")
        working = [candidate for candidate in candidates if (given.name, candidate.name) in trials]
        source, hints = (
            Source(request.data, channel, given.source.several),
            _hints(references, trials[given.name, PLAIN]),
        )
        results = Results(references, seconds, source, sets, working, trials, hints)
        workspace.write(workspace.folder / "results.tsv", results.as_tsv())
        workspace.write(
            workspace.folder / "report.html",
            page(results, f"{recognizer.title} on {request.data}", recognizer.extractor),
        )
    return results, [candidate.name for candidate in candidates if candidate not in working]
