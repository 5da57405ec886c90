"""The ways in which a problem reaches the user. Every message names a cause and a remedy."""

import warnings


class InputError(ValueError):
    """Data, a file or a command cannot be used."""


class OptionError(InputError):
    """An option or an argument is wrong, whatever the data."""


class OutputError(OSError):
    """A result cannot be written. Unlike bad input, this is never one utterance's problem."""


class CompilerError(RuntimeError):
    """The installed numba cannot compile a kernel."""


class InputWarning(UserWarning):
    """Input was used, but perhaps not as the user intended."""


def warn(message: str) -> None:
    """Issue an `InputWarning`. Programs log it, with the key of the current utterance."""
    warnings.warn(message, InputWarning, stacklevel=3)
