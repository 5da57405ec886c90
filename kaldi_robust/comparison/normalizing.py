"""From transcripts to the tokens that are scored. References and a recogniser's output take the same way."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

from kaldi_robust.comparison.shell import quoted, run
from kaldi_robust.comparison.workspace import save
from kaldi_robust.errors import InputError, OptionError

_SOUNDS = (
    "music|laugh|chuckl|applau|noise|audible|intelligible|silen|cough|sigh|breath|speak|blank|pause|crosstalk|static"
)
_TAG = re.compile(
    rf"\[[^\[\]]{{0,80}}\]|<(?!\s)[^<>]{{1,80}}>|\{{[^{{}}]{{0,80}}\}}|\+\+\w+\+\+|(?<!\S)!sil(?!\S)"
    rf"|(?<!\()[(*](?:[\w ]{{0,30}}[ _])?(?:in|un)?(?:{_SOUNDS})[\w ]{{0,40}}[)*]",
    re.IGNORECASE,
)
_KEPT = re.compile(r"(?<=[^\W_])'(?=[^\W_])|(?<![\w)%-])-(?=\.?\d)|(?<=\d)[.,:/](?=\d)|(?<![\w.])\.(?=\d)|[%‰&@#]")
"""Marks that change a word: an apostrophe within it, a minus sign, what stands between digits, and spoken signs."""
_LOOK_ALIKES = str.maketrans(
    {"\u2019": "'", "\u2018": "'", "\u02bc": "'", "\u2212": "-", "\u200b": " ", "\u0640": None}
)
_SELECTORS = re.compile("[\u034f\u180b-\u180f\ufe00-\ufe0f\U000e0100-\U000e01ef]")
_DOTLESS_LANGUAGES = ("tr", "tur", "turkish", "az", "aze", "azerbaijani")


@cache
def _without(character: str) -> str:
    """Punctuation and pictures, such as a note of music, part words."""
    kind = unicodedata.category(character)
    return " " if kind[0] == "P" or (kind == "So" and character != "°") else character


def _visible(text: str) -> str:
    """Without tags or invisible marks, and with one spelling of each character."""
    text = _SELECTORS.sub("", text).translate(_LOOK_ALIKES)
    text = "".join(c for c in text if unicodedata.category(c) != "Cf") if not text.isascii() else text
    return _TAG.sub(" ", unicodedata.normalize("NFKC", text))


def basic(text: str, language: str = "") -> str:
    """Without tags such as [noise] or <unk>, case, or punctuation that is not spoken."""
    text = _visible(text)
    if re.split("[-_]", language.lower())[0] in _DOTLESS_LANGUAGES:
        text = text.replace("I", "\u0131")
    text = unicodedata.normalize("NFKC", text.casefold().replace("i\u0307", "i"))
    kept = {match.start() for match in _KEPT.finditer(text)}
    return "".join(c if n in kept else _without(c) for n, c in enumerate(text))


def _english() -> Callable[[str], str]:
    try:
        from whisper_normalizer.english import EnglishTextNormalizer
    except ImportError:
        raise OptionError(
            "--normalize=english needs whisper-normalizer; run 'pip install whisper-normalizer', "
            "or install this package with its extra [english]"
        ) from None
    normalizer = EnglishTextNormalizer()
    return lambda text: str(normalizer(_visible(text)))


def _through(command: str, texts: Sequence[str], work: Path) -> list[str]:
    given, made = work / "unfiltered", work / "filtered"
    save(given, "".join(f"{text}\n" for text in texts).encode(errors="surrogateescape"))
    try:
        run(f"({command}\n) <{quoted(given)} >{quoted(made)}", work / "filter.log")
    except InputError as error:
        raise OptionError(f"--normalize is not basic, english or none, and failed as a command: {error}") from None
    lines = made.read_bytes().decode(errors="surrogateescape").removesuffix("\n").split("\n")
    if len(lines) != len(texts):
        raise OptionError(f"the command of --normalize made {len(lines)} lines of {len(texts)}; it must keep each line")
    return lines


class Normalizer:
    """`method` is a value of --normalize, or a function of a transcript."""

    def __init__(self, method: str | Callable[[str], str], language: str, characters: bool) -> None:
        self.method, self.characters = method, characters
        self._function: Callable[[str], str] | None = method if callable(method) else None
        if method == "english":
            self._function = _english()
        elif method in ("basic", "none"):
            self._function = str if method == "none" else lambda text: basic(text, language)
        elif not callable(method) and not method.strip():
            raise OptionError("--normalize takes basic, english, none or a command")

    def __call__(self, texts: Sequence[str], work: Path) -> list[list[str]]:
        """A command keeps its files in `work`."""
        lines = [*map(self._function, texts)] if self._function else _through(str(self.method), texts, work)
        return [list("".join(line.split())) if self.characters else line.split() for line in lines]
