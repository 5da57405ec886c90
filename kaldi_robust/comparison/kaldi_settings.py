"""The settings with which a recipe decodes an nnet3 model, as far as its folder shows them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable

from kaldi_robust.comparison.kaldi_model import KaldiModel, options_in

_DECODING = (
    "acoustic-scale", "frame-subsampling-factor", "frames-per-chunk",
    "extra-left-context", "extra-right-context", "extra-left-context-initial", "extra-right-context-final",
)  # fmt: skip
_IVECTORS = "ivector-period", "max-count", "max-remembered-frames", "min-post", "num-gselect", "posterior-scale"
_RECURRENT_CONTEXT, _RECURRENT_CHUNK = "50", "140"  # those of Kaldi's LSTM recipes


def _picked(words: Iterable[str], names: Iterable[str]) -> dict[str, str]:
    pairs = (re.fullmatch(r"--([\w-]+)=(-?[\d.]+)", word) for word in words)
    return {name: pair[2] for pair in pairs if pair and (name := pair[1].replace("_", "-")) in names}


def _logged(model: KaldiModel, note: Callable[[str], None]) -> dict[str, str]:
    """What the recipe's own decoding ran with. The first line of its log is the command."""
    for log in sorted(model.folder.glob("decode*/log/decode.1.log")):
        with log.open(errors="replace") as file:
            command = file.readline(1 << 16)
        if "nnet3-latgen-faster" in command and "looped" not in command:
            note(f"Decoding with the settings in {log}")
            return _picked(command.partition("|")[0].split(), _DECODING)
    return {}


def decoder_settings(model: KaldiModel, given: Iterable[str], note: Callable[[str], None]) -> list[str]:
    """`given` are the user's options, which come later and win. `note` is told of each guess."""
    factor = options_in(model.folder / "frame_subsampling_factor")
    settings = {"frame-subsampling-factor": factor[0]} if factor else {}
    settings |= _picked(options_in(model.folder / "conf/online.conf"), _DECODING) | _logged(model, note)
    known, guesses = settings | _picked(given, _DECODING), dict[str, str]()

    def guess(reason: str, **values: str) -> None:
        if new := {name: value for key, value in values.items() if (name := key.replace("_", "-")) not in known}:
            guesses.update(new)
            flags = " ".join(f"--{name}={value}" for name, value in new.items())
            note(f"{reason}, so it gets {flags}; if its recipe has others, give them in --decoder-options")

    lowered = known.get("frame-subsampling-factor", "1") != "1"
    if model.network.is_chain or (lowered and not model.network.has_softmax):
        settings.setdefault("acoustic-scale", "1")
        guess("This chain model has no file frame_subsampling_factor", frame_subsampling_factor="3")
    elif lowered:
        guess("This model has a low frame rate but is no chain model", acoustic_scale="0.333")
    if model.network.recurs_forward and "extra-left-context" not in known:
        context = {"extra_left_context": _RECURRENT_CONTEXT, "extra_left_context_initial": "0"}
        guess("This model is recurrent", **context, frames_per_chunk=_RECURRENT_CHUNK)
    if model.network.recurs_backward and "extra-right-context" not in known:
        guess("This model recurs backwards", extra_right_context=_RECURRENT_CONTEXT, extra_right_context_final="0")
    return [f"--{name}={value}" for name, value in (settings | guesses).items()]


def ivector_settings(model: KaldiModel) -> dict[str, str]:
    """Those of a folder for online decoding, or else Kaldi's."""
    return {"ivector-period": "10"} | _picked(options_in(model.folder / "conf/ivector_extractor.conf"), _IVECTORS)
