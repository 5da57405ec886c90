"""Which kind of recogniser --recognizer names."""

from __future__ import annotations

import os
import re
import shutil
from collections.abc import Callable
from pathlib import Path

from kaldi_robust.compare.hub import HubRecognizer
from kaldi_robust.compare.kaldi import KaldiRecognizer
from kaldi_robust.compare.kaldi_model import find_model
from kaldi_robust.compare.options import HubOptions, KaldiOptions
from kaldi_robust.compare.recognizer import CommandRecognizer, Recognizer
from kaldi_robust.errors import OptionError

_KINDS = "a Kaldi model directory, a Hugging Face model such as openai/whisper-tiny, or a command"


def choose_recognizer(
    name: str, data: Path, kaldi: KaldiOptions, hub: HubOptions, note: Callable[[str], None]
) -> Recognizer:
    """`note` is told what was found in a Kaldi model's directory."""
    folder, language = Path(name), hub.language
    if not name.strip():
        raise OptionError(f"say which recogniser to test with --recognizer: {_KINDS}")
    if os.path.isdir(name):
        if (folder / "config.json").exists():
            return HubRecognizer(name, language)
        if not any((folder / each).exists() for each in ("final.mdl", "HCLG.fst")):
            raise OptionError(f"{name} has neither Kaldi's final.mdl nor a Hugging Face config.json; give {_KINDS}")
        model = find_model(folder, kaldi)
        note(f"Decoding with the graph {model.graph} and the features of {model.config}")
        return KaldiRecognizer(model, kaldi, data)
    if len(name.split()) > 1 or shutil.which(name):
        return CommandRecognizer(name)
    if os.path.exists(name):
        raise OptionError(f"--recognizer={name} is a file that cannot be run; give {_KINDS}")
    if re.fullmatch(r"\w[\w.-]*/[\w.-]+", name) and not folder.parent.exists():
        return HubRecognizer(name, language)
    raise OptionError(f"--recognizer={name} is no folder or program; give {_KINDS}")
