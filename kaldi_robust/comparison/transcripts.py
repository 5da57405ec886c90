"""What makes an error rate meaningless: two encodings, two ways to write numbers, or a script without spaces."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress

from kaldi_robust.errors import InputError

UTF8 = "UTF-8"
_DOUBLE_BYTE = {"GBK": "[\u4e00-\u9fff]", "Shift_JIS": "[\u3040-\u30ff]", "EUC-KR": "[\uac00-\ud7af]"}
_UNSPACED = re.compile("[\u0e00-\u0fff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff]")
_DIGIT = re.compile(r"\d")
_LONG_WORD = 4  # characters; words that someone has parted by spaces are shorter, in Chinese at least


def _joined(texts: Iterable[str]) -> bytes:
    return os.fsencode("\n".join(texts))


def encoding_of(texts: Iterable[str]) -> str:
    """Of lines that were read as bytes. It is empty for ASCII, which fits any, and a guess if it is not UTF-8."""
    data = _joined(texts)
    with suppress(UnicodeError):
        return "" if data.decode().isascii() else UTF8
    runs = re.findall(rb"[\x80-\xff]+", data)
    if sum(map(len, runs)) < 1.9 * len(runs) and not re.search(rb"(?:[\x82\x83][\x40-\x7e]){2}", data):
        return "Windows-1252"  # accented letters stand alone
    with suppress(UnicodeError):
        if 4 * len(re.findall(_DOUBLE_BYTE["Shift_JIS"], data.decode("Shift_JIS"))) > sum(map(len, runs)) / 2:
            return "Shift_JIS"
    with suppress(UnicodeError):  # every Korean syllable is a Chinese character in GBK, but not the other way round
        if len(text := data.decode("EUC-KR")) > 20 and not re.search(_DOUBLE_BYTE["GBK"], text):
            return "EUC-KR"
    with suppress(UnicodeError):
        data.decode("GBK")
        return "GBK"
    return "Windows-1251"


def as_unicode(text: str, encoding: str) -> str:
    return os.fsencode(text).decode(encoding or UTF8, "replace")


def require_one_encoding(name: str, said: str, heard: str) -> None:
    """Of the transcripts in the file `name`, and of the recogniser's. Two that are not UTF-8 are taken to agree."""
    if said and heard and (said == UTF8) != (heard == UTF8):
        if said == UTF8:
            raise InputError(f"{name} is UTF-8, but the recogniser seems to print {heard}; pass that through iconv")
        raise InputError(
            f"{name} seems to be {said}, but the recogniser prints UTF-8, so their words cannot match; "
            f"convert it with: iconv -f {said} -t UTF-8"
        )


def script_hint(said: Sequence[Sequence[str]]) -> str:
    """For words of the references."""
    words = [word for words in said for word in words]
    unspaced = [word for word in words if _UNSPACED.search(word)]
    if 2 * sum(map(len, unspaced)) <= sum(map(len, words)):
        return ""
    how = "without spaces" if sum(map(len, unspaced)) > _LONG_WORD * len(unspaced) else "with spaces by choice only"
    return f"The transcripts are in a script that is written {how}, so count errors with --characters."


def number_hint(said: Mapping[str, Sequence[str]], heard: Mapping[str, Sequence[str]]) -> str:
    def has_digits(words: Sequence[str]) -> bool:
        return any(map(_DIGIT.search, words))

    count = sum(bool(said[key] and heard[key]) and has_digits(said[key]) != has_digits(heard[key]) for key in said)
    if not count:
        return ""
    return (
        f"{count} utterances have digits on one side only, and a number that is spelt out on the other counts as "
        "wrong. For English, --normalize=english mends that."
    )
