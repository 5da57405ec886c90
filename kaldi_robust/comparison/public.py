"""`kaldi-robust compare` for Python."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_robust.arrays import Array
from kaldi_robust.comparison.candidates import PLAIN, Candidate, command_candidate, function_candidate, parse_candidate
from kaldi_robust.comparison.options import MOST_DECIBELS, CompareOptions, KaldiOptions, SetOptions, numbers
from kaldi_robust.errors import OptionError, warn
from kaldi_robust.options import keywords

Name = str | os.PathLike[str]
FrontEnd = str | Callable[[Array, int], Any]


@dataclass(frozen=True, repr=False)
class Comparison:
    """The result of `compare`. It prints as the table, and shows as one in a notebook."""

    rows: list[dict[str, Any]]
    """The figures of each front end on each set. `pandas.DataFrame` takes them."""
    advice: str
    """The verdict in a few sentences, and then the `command`."""
    best: str
    """The front end to adopt, which may be `plain`."""
    command: str
    """Its command line, if it has one; or several, one to a line."""
    commands: dict[str, str]
    """The same for every front end but plain, by its name."""
    notes: list[str]
    """Hints, the methods that were passed over, runaways, failures, and what was reused."""
    _text: str
    _html: str

    def __repr__(self) -> str:
        return self._text

    def _repr_html_(self) -> str:
        return self._html


def _listed(value: Any) -> list[Any]:
    """The items of an argument that may be one value or several."""
    is_one = isinstance(value, (str, os.PathLike)) or not isinstance(value, Iterable)
    return [value] if is_one else list(value)


def _listed_numbers(name: str, value: Any, least: float, most: float) -> list[float]:
    """The numbers of the argument `name`, which are checked as those of the command's option are."""
    return numbers(name, ",".join(map(str, _listed(value))), least, most)


def _function_name(function: Callable[..., Any]) -> str:
    """The name of a function, of the function inside a `partial`, or of the class of any other callable."""
    inner = getattr(function, "func", function)
    name: str = getattr(inner, "__name__", type(function).__name__)
    return name.strip("<>")  # from <lambda>


def _candidate(name: str | None, given: FrontEnd) -> Candidate:
    """Without a `name`, a function goes by its own, and a command must be NAME=COMMAND."""
    if callable(given):
        return function_candidate(_function_name(given) if name is None else name, given)
    if not isinstance(given, str):
        raise OptionError(f"a candidate is a command or a function, not {given!r:.40}")
    return parse_candidate(given) if name is None else command_candidate(name, given)


def _candidates(given: FrontEnd | Mapping[str, FrontEnd] | Iterable[FrontEnd]) -> list[Candidate]:
    if isinstance(given, Mapping):
        return [_candidate(name, each) for name, each in given.items()]
    return [_candidate(None, each) for each in _listed(given)]


def compare(
    data: Name,
    recognizer: Name | Callable[[Array, int], str],
    *,
    strengths: float | str | Iterable[float] = CompareOptions.strengths,
    estimator: Name = CompareOptions.estimator,
    methods: str = CompareOptions.methods,
    train_data: Name = CompareOptions.train_data,
    candidate: FrontEnd | Mapping[str, FrontEnd] | Iterable[FrontEnd] = (),
    characters: bool = CompareOptions.characters,
    normalize: str | Callable[[str], str] = CompareOptions.normalize,
    language: str = CompareOptions.language,
    noise: Name | Iterable[Name] = (),
    snr: float | str | Iterable[float] = SetOptions.snr,
    limit: int = SetOptions.limit,
    channel: int = SetOptions.channel,
    layout: str = SetOptions.layout,
    out: Name | None = None,
    reuse: bool = CompareOptions.reuse,
    graph: Name = KaldiOptions.graph,
    feat_config: Name = KaldiOptions.feat_config,
    pitch_config: Name = KaldiOptions.pitch_config,
    feature_type: str = KaldiOptions.feature_type,
    ivector_extractor: Name = KaldiOptions.ivector_extractor,
    decoder_options: str = KaldiOptions.decoder_options,
    clean_model: Name = KaldiOptions.clean_model,
) -> Comparison:
    """Test which front end helps a recogniser on a data directory. The keywords are options of `kaldi-robust compare`.

    `recognizer` may also be a function from samples and their rate to text. `candidate` maps names to commands, or to
    functions from samples and their rate to samples. Samples are float32 within ±1: (samples,), or for a candidate
    (samples, channels) if there are several. `normalize` may be a function of a transcript. The page and the work are
    kept only if `out` names a folder.

    >>> result = kr.compare(".", lambda x, rate: "one two", strengths=[], candidate={"half": lambda x, rate: x / 2})
    >>> [(row["front_end"], row["errors"], row["length"]) for row in result.rows]
    [('plain', 1, 3), ('half', 1, 3)]
    """
    kaldi = KaldiOptions(**keywords(KaldiOptions, locals()))
    # These load much, and importing the package must stay quick.
    from kaldi_robust.comparison.page import summary
    from kaldi_robust.comparison.run import Log, Request, run_comparison

    noises = [os.fspath(each) for each in _listed(noise) if each]
    ratios = _listed_numbers("snr", snr, -MOST_DECIBELS, MOST_DECIBELS)
    snr_is_given = snr is not SetOptions.snr
    if (noises and not ratios) or (snr_is_given and not noises):
        raise OptionError("--noise and --snr go together; give a noise, such as 'babble', and at least one ratio")
    notes: list[str] = []

    def failed(message: str) -> None:
        warn(message)
        notes.append(message)

    with tempfile.TemporaryDirectory() as scratch:
        folder = scratch if out is None else os.fspath(out)
        request = Request(
            data=Path(data),
            options=CompareOptions(
                characters=characters,
                estimator=os.fspath(estimator),
                language=language,
                out=folder,
                reuse=reuse,
                methods=methods,
                train_data=os.fspath(train_data),
            ),
            sets=SetOptions(limit=limit, channel=channel, layout=layout),
            kaldi=kaldi,
            recognizer=recognizer if callable(recognizer) else os.fspath(recognizer),
            normalize=normalize,
            strengths=_listed_numbers("strengths", strengths, 0, 1),
            candidates=_candidates(candidate),
            noises=noises,
            ratios=ratios,
        )
        results, _ = run_comparison(request, Log(note=notes.append, progress=lambda _: None, error=failed))
    return Comparison(
        rows=results.rows,
        advice=results.advice(),
        best=results.best.name if results.best else PLAIN,
        command=results.command(),
        commands=results.commands,
        notes=[*notes, *results.notes()],
        _text="\n\n".join([*notes, results.as_text()]),
        _html=summary(results, notes),
    )
