"""The command that a user meant, when a plain name stands where a table belongs."""

from __future__ import annotations

import os
import shlex
from collections.abc import Sequence

from kaldi_robust.errors import OptionError
from kaldi_robust.io.audio.formats import AUDIO_ENDINGS, FFMPEG_ENDINGS
from kaldi_robust.io.specifiers import is_table


def _as_table(role: str, word: str) -> str:
    """Return the argument as it should be. `role` is its name in the usage, such as `<wav-rspecifier>`."""
    if is_table(word) or not role.endswith("specifier>"):
        return word
    if role.endswith("wspecifier>"):
        return f"ark,scp:{word.removesuffix('.scp')}.ark,{word}" if word.endswith(".scp") else f"ark:{word}"
    if role.startswith("<wav") and word.lower().endswith(AUDIO_ENDINGS + FFMPEG_ENDINGS):
        return f"scp:echo utt {shlex.quote(word)} |"
    return f"scp:{word}" if word.endswith(".scp") else f"ark:{word}"


def check_tables(
    name: str, roles: Sequence[str], argv: Sequence[str], arguments: Sequence[str], *, for_folder: str, for_audio: str
) -> None:
    """Refuse such arguments, with a command line in which all of them are put right.

    `for_folder` and `for_audio` are those of the `Program`.
    """
    if len(roles) != len(arguments):
        return
    meant = [_as_table(role, word) for role, word in zip(roles, arguments, strict=True)]
    wrong = [word for word, right in zip(arguments, meant, strict=True) if word != right]
    if not wrong:
        return
    if for_audio and arguments[-1].endswith(".wav"):
        raise OptionError(f"this program writes features; for audio, run: {for_audio} {shlex.join(arguments)}")
    options = [word for word in argv if word.startswith("--") and word not in ("--", *arguments)]
    if for_folder and os.path.isdir(arguments[0]):
        command = [*for_folder.split(), *options, arguments[0]]
    else:
        command = [name, *options, *meant]
    raise OptionError(f"'{wrong[0]}' is not a table specifier; did you mean: {shlex.join(command)}")
