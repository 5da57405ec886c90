"""What makes an error rate meaningless: a wrong encoding, two ways to write numbers, or a script without spaces."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence

from kaldi_robust.errors import InputError

_ISO_2022_ESCAPE = "\x1b$"  # starts a run of double-byte characters, whose bytes are all valid as ASCII
_UNSPACED = re.compile("[\u0e00-\u0fff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff]")
_DIGIT = re.compile(r"\d")
_LONG_WORD = 4  # characters; words that someone has parted by spaces are shorter, in Chinese at least


def decode_transcripts(transcripts: Mapping[str, str], origin: str, remedy: str) -> dict[str, str]:
    """The characters of transcripts that were read as bytes, in the way of file names. They must be UTF-8.

    The error names their `origin` and ends with the `remedy`.
    """
    texts = {}
    for key, transcript in transcripts.items():
        try:
            texts[key] = os.fsencode(transcript).decode("utf-8")
        except UnicodeDecodeError as error:
            byte = error.object[error.start]
            raise InputError(
                f"{origin} is not UTF-8: the transcript of '{key}' has the byte 0x{byte:02X}; {remedy}"
            ) from None
        if _ISO_2022_ESCAPE in transcript:
            raise InputError(f"{origin} is not UTF-8: the transcript of '{key}' has the escapes of ISO-2022; {remedy}")
    return texts


def script_hint(references: Sequence[Sequence[str]]) -> str:
    """Advice to count characters, if most of the references' words are in a script that needs no spaces."""
    words = [word for reference in references for word in reference]
    unspaced = [word for word in words if _UNSPACED.search(word)]
    unspaced_characters = sum(map(len, unspaced))
    if 2 * unspaced_characters <= sum(map(len, words)):
        return ""
    how = "without spaces" if unspaced_characters > _LONG_WORD * len(unspaced) else "with spaces by choice only"
    return f"The transcripts are in a script that is written {how}, so count errors with --characters."


def _has_digits(words: Sequence[str]) -> bool:
    return any(map(_DIGIT.search, words))


def number_hint(references: Mapping[str, Sequence[str]], hypotheses: Mapping[str, Sequence[str]]) -> str:
    """Advice to normalise numbers, if some utterances have digits in only one of their two transcripts."""
    count = 0
    for key, reference in references.items():
        hypothesis = hypotheses[key]
        if reference and hypothesis and _has_digits(reference) != _has_digits(hypothesis):
            count += 1
    if not count:
        return ""
    return (
        f"{count} utterances have digits on one side only, and a number that is spelt out on the other counts as "
        "wrong. For English, --normalize=english mends that."
    )
