"""From transcripts to the tokens that are scored. References and hypotheses take the same way."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path

from kaldi_robust.comparison.shell import quoted, run
from kaldi_robust.comparison.workspace import save
from kaldi_robust.errors import InputError, OptionError

_NON_SPEECH = (
    "music|laugh|chuckl|applau|noise|audible|intelligible|silen|cough|sigh|breath|speak|blank|pause|crosstalk|static"
)
_TAG = re.compile(
    r"\[[^\[\]]{0,80}\]"  # [noise]
    r"|<(?!\s)[^<>]{1,80}>"  # <unk>
    r"|\{[^{}]{0,80}\}"  # {laugh}
    r"|\+\+\w+\+\+"  # ++UH++
    r"|(?<!\S)!sil(?!\S)"  # !SIL
    # (upbeat music) and *laughs*. Other words in round brackets were spoken, as were those in ((double ones)).
    rf"|(?<!\()[(*](?:[\w ]{{0,30}}[ _])?(?:in|un)?(?:{_NON_SPEECH})[\w ]{{0,40}}[)*]",
    re.IGNORECASE,
)
_KEPT_MARKS = re.compile(
    r"(?<=[^\W_])'(?=[^\W_])"  # an apostrophe within a word
    r"|(?<![\w)%-])-(?=\.?\d)"  # a minus sign
    r"|(?<=\d)[.,:/](?=\d)"  # what stands between digits
    r"|(?<![\w.])\.(?=\d)"  # the point in .5
    r"|[%‰&@#]"  # signs that are spoken
)
"""The punctuation that changes a word."""
_LOOK_ALIKES = str.maketrans(
    {
        "\N{RIGHT SINGLE QUOTATION MARK}": "'",
        "\N{LEFT SINGLE QUOTATION MARK}": "'",
        "\N{MODIFIER LETTER APOSTROPHE}": "'",
        "\N{MINUS SIGN}": "-",
        "\N{ZERO WIDTH SPACE}": " ",
        "\N{ARABIC TATWEEL}": None,
    }
)
_SELECTORS = re.compile("[\u034f\u180b-\u180f\ufe00-\ufe0f\U000e0100-\U000e01ef]")
"""Marks that choose how a character is drawn, and that Unicode does not count among the formatting characters."""
_DOTLESS_LANGUAGES = ("tr", "tur", "turkish", "az", "aze", "azerbaijani")


@cache
def _letter_or_space(character: str) -> str:
    """A space for punctuation or a picture, such as a note of music, since those part words; else the character."""
    category = unicodedata.category(character)
    is_picture = category == "So" and character != "°"
    return " " if category.startswith("P") or is_picture else character


def _visible(text: str) -> str:
    """The text without tags or invisible marks, and with one spelling of each character."""
    text = _SELECTORS.sub("", text).translate(_LOOK_ALIKES)
    if not text.isascii():
        text = "".join(character for character in text if unicodedata.category(character) != "Cf")
    return _TAG.sub(" ", unicodedata.normalize("NFKC", text))


def _without_case(text: str, language: str) -> str:
    without_region = re.split("[-_]", language.lower())[0]
    if without_region in _DOTLESS_LANGUAGES:
        text = text.replace("I", "\N{LATIN SMALL LETTER DOTLESS I}")
    folded = text.casefold().replace("i\N{COMBINING DOT ABOVE}", "i")  # which is what a dotted capital I folds to
    return unicodedata.normalize("NFKC", folded)


def basic(text: str, language: str = "") -> str:
    """The text without tags such as [noise] or <unk>, without case, and without punctuation that is not spoken."""
    text = _without_case(_visible(text), language)
    kept = {match.start() for match in _KEPT_MARKS.finditer(text)}
    return "".join(character if n in kept else _letter_or_space(character) for n, character in enumerate(text))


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


def _through_command(command: str, texts: Sequence[str], work: Path) -> list[str]:
    unfiltered = work / "unfiltered"
    filtered = work / "filtered"
    save(unfiltered, "".join(f"{text}\n" for text in texts).encode(errors="surrogateescape"))
    try:
        run(f"({command}\n) <{quoted(unfiltered)} >{quoted(filtered)}", work / "filter.log")
    except InputError as error:
        raise OptionError(f"--normalize is not basic, english or none, and failed as a command: {error}") from None
    lines = filtered.read_bytes().decode(errors="surrogateescape").removesuffix("\n").split("\n")
    if len(lines) != len(texts):
        raise OptionError(f"the command of --normalize made {len(lines)} lines of {len(texts)}; it must keep each line")
    return lines


def _function_of(method: str | Callable[[str], str], language: str) -> Callable[[str], str] | None:
    """The function that normalises one transcript, or None if the method is a command."""
    if callable(method):
        return method
    if method == "basic":
        return partial(basic, language=language)
    if method == "english":
        return _english()
    if method == "none":
        return lambda text: text
    if not method.strip():
        raise OptionError("--normalize takes basic, english, none or a command")
    return None


class Normalizer:
    """Turns transcripts into words or `characters`. `method` is a value of --normalize, or a function of one text."""

    def __init__(self, method: str | Callable[[str], str], language: str, characters: bool) -> None:
        self.method = method
        self.characters = characters
        self._function = _function_of(method, language)

    def __call__(self, texts: Sequence[str], work: Path) -> list[list[str]]:
        """The tokens of each text. A command keeps its files in `work`."""
        if self._function:
            lines = [self._function(text) for text in texts]
        else:
            lines = _through_command(str(self.method), texts, work)
        return [self._tokens(line) for line in lines]

    def _tokens(self, line: str) -> list[str]:
        words = line.split()
        return list("".join(words)) if self.characters else words
