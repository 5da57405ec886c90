"""The ways in which a problem reaches the user. Every message names a cause and a remedy."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_QUOTED_OR_FLAG = r"(?<!\w)'[^']*'|(?<![^\s(])--([a-z][a-z0-9-]*)(=true|=false)?"
_programs_running = 0


@contextmanager
def spelled_as_flags() -> Iterator[None]:
    """Messages name options as flags within this block, and elsewhere as Python's keywords."""
    global _programs_running
    _programs_running += 1
    try:
        yield
    finally:
        _programs_running -= 1


def _as_keyword(match: re.Match[str]) -> str:
    name, value = match.groups("")
    if not name:  # quoted text stays as it is
        return match[0]
    return name.replace("-", "_") + value.title()


def spelled(message: str) -> str:
    """The message with its flags as keywords, unless a program is running."""
    return message if _programs_running else re.sub(_QUOTED_OR_FLAG, _as_keyword, message)


class InputError(ValueError):
    """Data, a file or a command cannot be used."""

    def __str__(self) -> str:
        return spelled(super().__str__())


class OptionError(InputError):
    """An option or an argument is wrong, whatever the data."""


class TooLargeError(InputError):
    """An utterance needs more memory than there is, which may be otherwise next time."""


class OutputError(OSError):
    """A result cannot be written. Unlike bad input, this is never one utterance's problem."""


@contextmanager
def writing(folder: object) -> Iterator[None]:
    """Within the block, a failure of the file system becomes a message."""
    try:
        yield
    except (OutputError, BrokenPipeError):
        raise
    except OSError as error:
        place = error.filename or folder
        raise OutputError(f"cannot write {place}: {error.strerror}; fix that and rerun") from None


class CompilerError(RuntimeError):
    """The installed numba cannot compile a kernel."""


class InputWarning(UserWarning):
    """Input was used, but perhaps not as the user intended."""


def warn(message: str) -> None:
    """Issue an `InputWarning`. Programs log it, with the key of the current utterance."""
    warnings.warn(spelled(message), InputWarning, stacklevel=3)
