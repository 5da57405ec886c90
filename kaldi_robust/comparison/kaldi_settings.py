"""The settings with which a recipe decodes an nnet3 model, as far as its folder shows them."""

from __future__ import annotations

import re
from collections.abc import Callable, Container, Iterable, Iterator

from kaldi_robust.comparison.kaldi_model import KaldiModel, Network, options_in

Settings = dict[str, str]
"""The values of some of Kaldi's options, by their names without the leading dashes."""

_DECODER_OPTIONS = (
    "acoustic-scale", "frame-subsampling-factor", "frames-per-chunk",
    "extra-left-context", "extra-right-context", "extra-left-context-initial", "extra-right-context-final",
)  # fmt: skip
_IVECTOR_OPTIONS = "ivector-period", "max-count", "max-remembered-frames", "min-post", "num-gselect", "posterior-scale"
_NUMERIC_OPTION = re.compile(r"--([\w-]+)=(-?[\d.]+)")
_LONGEST_COMMAND = 1 << 16  # characters

# The contexts and the chunk of Kaldi's LSTM recipes, in frames.
_FORWARD_RECURRENCE = {"extra-left-context": "50", "extra-left-context-initial": "0", "frames-per-chunk": "140"}
_BACKWARD_RECURRENCE = {"extra-right-context": "50", "extra-right-context-final": "0"}


def as_flags(settings: Settings) -> list[str]:
    return [f"--{name}={value}" for name, value in settings.items()]


def _settings_among(words: Iterable[str], names: Container[str]) -> Settings:
    """The numbers that those words of a command line give to the options in `names`."""
    settings = {}
    for word in words:
        if match := _NUMERIC_OPTION.fullmatch(word):
            name = match[1].replace("_", "-")
            if name in names:
                settings[name] = match[2]
    return settings


def _logged_settings(model: KaldiModel, note: Callable[[str], None]) -> Settings:
    """The settings that the recipe's own decoding ran with. The first line of its log is the command."""
    for log in sorted(model.folder.glob("decode*/log/decode.1.log")):
        with log.open(errors="replace") as file:
            command = file.readline(_LONGEST_COMMAND)
        if "nnet3-latgen-faster" in command and "looped" not in command:
            note(f"Decoding with the settings in {log}")
            before_pipe, _, _ = command.partition("|")
            return _settings_among(before_pipe.split(), _DECODER_OPTIONS)
    return {}


def _recorded_settings(model: KaldiModel, note: Callable[[str], None]) -> Settings:
    """The settings that the model's folder states. Of two that differ, the later wins."""
    settings = {}
    if factor := options_in(model.folder / "frame_subsampling_factor"):
        settings["frame-subsampling-factor"] = factor[0]
    settings |= _settings_among(options_in(model.folder / "conf/online.conf"), _DECODER_OPTIONS)
    return settings | _logged_settings(model, note)


def _has_low_frame_rate(known: Settings) -> bool:
    return known.get("frame-subsampling-factor", "1") != "1"


def _is_chain(network: Network, known: Settings) -> bool:
    return network.is_chain or (_has_low_frame_rate(known) and not network.has_softmax)


def _guesses(network: Network, known: Settings) -> Iterator[tuple[str, Settings]]:
    """Reasons to guess, each with the settings that such a network usually has. Some of those may be `known`."""
    if _is_chain(network, known):
        yield "This chain model has no file frame_subsampling_factor", {"frame-subsampling-factor": "3"}
    elif _has_low_frame_rate(known):
        yield "This model has a low frame rate but is no chain model", {"acoustic-scale": "0.333"}
    if network.recurs_forward and "extra-left-context" not in known:
        yield "This model is recurrent", _FORWARD_RECURRENCE
    if network.recurs_backward and "extra-right-context" not in known:
        yield "This model recurs backwards", _BACKWARD_RECURRENCE


def decoder_settings(model: KaldiModel, user_flags: Iterable[str], note: Callable[[str], None]) -> list[str]:
    """The decoder's flags for the model. Nothing that `user_flags` set is guessed, and `note` is told of each guess."""
    settings = _recorded_settings(model, note)
    known = settings | _settings_among(user_flags, _DECODER_OPTIONS)
    if _is_chain(model.network, known):
        settings.setdefault("acoustic-scale", "1")
    for reason, usual in _guesses(model.network, known):
        if guessed := {name: value for name, value in usual.items() if name not in known}:
            flags = " ".join(as_flags(guessed))
            note(f"{reason}, so it gets {flags}; if its recipe has others, give them in --decoder-options")
            settings |= guessed
    return as_flags(settings)


def ivector_settings(model: KaldiModel) -> Settings:
    """The settings for i-vectors of a model that was prepared for online decoding, or else Kaldi's usual period."""
    words = options_in(model.folder / "conf/ivector_extractor.conf")
    return {"ivector-period": "10"} | _settings_among(words, _IVECTOR_OPTIONS)
