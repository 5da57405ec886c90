"""A whole comparison: the sets, each front end on each of them, and the files that report it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from kaldi_robust.comparison import table
from kaldi_robust.comparison.adoption import Adoption
from kaldi_robust.comparison.candidates import PLAIN, Candidate, with_estimator, with_flag
from kaldi_robust.comparison.choice import choose_recognizer
from kaldi_robust.comparison.fronts import Tools, apply_candidate
from kaldi_robust.comparison.given import GIVEN, given_set, read_data
from kaldi_robust.comparison.noises import Noise, find_noise
from kaldi_robust.comparison.normalizing import Normalizer
from kaldi_robust.comparison.options import CompareOptions, KaldiOptions, SetOptions
from kaldi_robust.comparison.page import page
from kaldi_robust.comparison.papers import Plan, Situation
from kaldi_robust.comparison.recognizer import Recognizer, Transcriber
from kaldi_robust.comparison.results import Results
from kaldi_robust.comparison.scripts import SourceDir
from kaldi_robust.comparison.sets import Data, TestSet, noisy_set
from kaldi_robust.comparison.shell import own_warnings
from kaldi_robust.comparison.training import StatisticsStore, Training, open_training
from kaldi_robust.comparison.transcripts import number_hint, script_hint
from kaldi_robust.comparison.trial import References, Trial, run_trial
from kaldi_robust.comparison.workspace import Step, Workspace, open_workspace
from kaldi_robust.errors import InputError, OptionError, spelled, warn
from kaldi_robust.estimator.weights import load_weights
from kaldi_robust.microphones.options import AUTO

COMMANDS = "commands"
"""The subfolder of the output with a script for each front end of ours, if the papers' methods are tried."""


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


def _papers(
    request: Request, recognizer: Recognizer, training: Training | None, data: Data, rates: Collection[int]
) -> Plan:
    """The papers' methods to try, which are none unless they were asked for."""
    if request.options.methods != "papers":
        return Plan()
    estimator = request.options.estimator if request.strengths else None
    plan = recognizer.papers(Situation(training, rates, data.speakers_in_runs, estimator))
    if recognizer.extractor and len(set(data.speakers.values())) == len(data.speakers):
        plan.notes.append("Each utterance is a speaker here. Histograms, channels and warps gain more with an utt2spk.")
    return plan


def _candidates(
    request: Request, recognizer: Recognizer, papers: Plan, *, multichannel: bool, rates: Collection[int]
) -> list[Candidate]:
    """Plain, our own front ends for such audio, the papers' methods, and then the user's."""
    ours = recognizer.candidates(request.strengths, multichannel, rates)
    if request.sets.layout != AUTO:
        ours = with_flag(ours, f"--layout={request.sets.layout}")
    return [*with_estimator(ours, request.options.estimator), *papers.candidates, *request.candidates]


def _check_candidates(request: Request, recognizer: Recognizer, papers: Plan) -> None:
    """Find mistakes before the test audio is read, and so among all the front ends that any audio could get."""
    load_weights(request.options.estimator)
    candidates = _candidates(request, recognizer, papers, multichannel=True, rates=())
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
    statistics: StatisticsStore
    log: Log

    def _front(self, candidate: Candidate, test: TestSet) -> Step:
        needed = candidate.script.statistics if candidate.script else ()
        files = {each.name: self.statistics.file(each) for each in needed}
        return apply_candidate(self.workspace, candidate, test, self.data, Tools(files, self.recognizer.search_path))

    def trials(self, candidate: Candidate) -> dict[tuple[str, str], Trial]:
        """A candidate's trial on each set. There are none if it fails, so that the others are still compared."""
        trials = {}
        for test in self.sets:
            try:
                front = self._front(candidate, test)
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


def _method_warnings(papers: Plan, statistics: StatisticsStore, trials: dict[tuple[str, str], Trial]) -> Iterator[str]:
    """Pass on the first thing that each method's programs warned of, such as a speaker whom they left alone."""
    names = {candidate.name for candidate in papers.candidates}
    steps = {f"Making {name}": step for name, step in statistics.made.items()}
    steps |= {f"{name} on {test}": trial.front for (test, name), trial in trials.items() if name in names}
    for title, step in steps.items():
        if found := own_warnings(step.folder / "log"):
            count = "once" if len(found) == 1 else f"{len(found)} times, first"
            yield f"{title} warned {count}: {found[0]}"


def _write_commands(workspace: Workspace, commands: dict[str, str]) -> None:
    """Write each front end's commands as a script, and remove those that an earlier run wrote for others."""
    folder = workspace.folder / COMMANDS
    scripts = {folder / f"{name}.sh": lines for name, lines in commands.items()}
    for path in folder.glob("*.sh"):
        if path not in scripts and workspace.owns(path):
            workspace.remove(path)
    for path, lines in scripts.items():
        workspace.write(path, f"set -eo pipefail\n{lines}\n")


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
    training = open_training(options.train_data, log.note) if options.train_data else None
    _check_candidates(request, recognizer, _papers(request, recognizer, training, data, rates=()))
    noises = _find_noises(request.noises)

    with open_workspace(options.out, options.reuse) as workspace:
        given = given_set(workspace, corpus, data, request.sets.channel)
        references = References.of(str(request.data / "text"), given.data.texts, normalize, workspace.scratch)
        sets = [given.test]
        for noise in noises:
            sets += [noisy_set(workspace, given.test, given.data, noise, snr) for snr in request.ratios]

        multichannel = given.test.source.multichannel
        papers = _papers(request, recognizer, training, given.data, given.rates)
        candidates = _candidates(request, recognizer, papers, multichannel=multichannel, rates=given.rates)
        if multichannel:
            note = "The audio has several channels. Plain is channel 0, and candidates get all; see --channel"
            log.note(spelled(note))
        statistics = StatisticsStore(workspace, training, recognizer.search_path)
        bench = _Bench(workspace, recognizer, sets, given.data, references, statistics, log)
        trials: dict[tuple[str, str], Trial] = {}
        for candidate in candidates:
            trials |= bench.trials(candidate)
        if workspace.reused:
            log.note(f"Reused from an earlier run in {options.out}: {', '.join(workspace.reused)}")

        with_papers = options.methods == "papers"
        source = SourceDir.at(request.data, request.sets.channel, multichannel)
        papers_notes = [*map(spelled, papers.notes), *_method_warnings(papers, statistics, trials)]
        results = Results(
            references=references,
            seconds=given.seconds,
            adoption=Adoption(source, training, recognizer.recipe_lines if with_papers else None),
            sets=sets,
            candidates=[candidate for candidate in candidates if (GIVEN, candidate.name) in trials],
            trials=trials,
            hints=[*_hints(references, trials[GIVEN, PLAIN]), *papers_notes],
        )
        _write_reports(workspace, results, recognizer, request.data)
        ours = [each.name for each in results.candidates[1:] if with_papers and each.own_script]
        _write_commands(workspace, {name: results.commands[name] for name in ours})
    return results, [candidate.name for candidate in candidates if (GIVEN, candidate.name) not in trials]
