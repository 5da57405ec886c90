"""Which kind of recogniser --recognizer names."""

from __future__ import annotations

import os
import re
import shutil
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path

from kaldi_robust.comparison.hub import HubRecognizer
from kaldi_robust.comparison.kaldi import KaldiRecognizer
from kaldi_robust.comparison.kaldi_model import find_model
from kaldi_robust.comparison.options import KaldiOptions
from kaldi_robust.comparison.recognizer import CommandRecognizer, FunctionRecognizer, Recognizer, Transcriber
from kaldi_robust.comparison.vosk_model import VoskRecognizer, find_vosk_model
from kaldi_robust.errors import OptionError, warn
from kaldi_robust.options import flag

_KINDS = "the folder of a Kaldi or Vosk model, a Hugging Face model such as openai/whisper-tiny, or a command"
_HUB_NAME = r"\w[\w.-]*/[\w.-]+"


def choose_recognizer(
    given: str | Transcriber, kaldi: KaldiOptions, language: str, note: Callable[[str], None]
) -> Recognizer:
    """The recogniser that a function or a value of --recognizer stands for. `note` is told what a model holds."""
    if callable(given):
        recognizer: Recognizer = FunctionRecognizer(given)
    elif os.path.isdir(given):
        recognizer = _in_folder(given, kaldi, language, note)
    else:
        recognizer = _command_or_hub_model(given, language)
    unused = [flag(each.name) for each in fields(kaldi) if getattr(kaldi, each.name) != each.default]
    if unused and not isinstance(recognizer, KaldiRecognizer):
        warn(f"With this kind of recogniser, these have no effect: {' '.join(unused)}")
    return recognizer


def _in_folder(name: str, kaldi: KaldiOptions, language: str, note: Callable[[str], None]) -> Recognizer:
    folder = Path(name)
    if (folder / "config.json").exists():
        return HubRecognizer(name, language)
    if vosk := find_vosk_model(folder):
        return VoskRecognizer(vosk)
    if not any((folder / each).exists() for each in ("final.mdl", "HCLG.fst")):
        raise OptionError(
            f"{name} has neither Kaldi's final.mdl nor Vosk's am/final.mdl nor a Hugging Face config.json; "
            f"give {_KINDS}"
        )
    model = find_model(folder, kaldi, note)
    note(f"Decoding with the graph {model.graph} and the features of {model.config}")
    return KaldiRecognizer(model, kaldi, note)


def _command_or_hub_model(name: str, language: str) -> Recognizer:
    if not name.strip():
        raise OptionError(f"say which recogniser to test with --recognizer: {_KINDS}")
    if len(name.split()) > 1 or shutil.which(name):
        return CommandRecognizer(name)
    if os.path.exists(name):
        raise OptionError(f"--recognizer={name} is a file that cannot be run; give {_KINDS}")
    # Where its first part is a folder here, a name such as exp/tri3 is a mistyped path, and the hub is not asked.
    if re.fullmatch(_HUB_NAME, name) and not Path(name).parent.exists():
        return HubRecognizer(name, language)
    raise OptionError(f"--recognizer={name} is no folder or program; give {_KINDS}")
