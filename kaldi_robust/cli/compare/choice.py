"""Which kind of recogniser --recognizer names."""

from __future__ import annotations

import os
import re
import shutil
from dataclasses import fields
from pathlib import Path

from kaldi_robust.cli.compare.hub import HubRecognizer
from kaldi_robust.cli.compare.kaldi import KaldiRecognizer
from kaldi_robust.cli.compare.kaldi_model import find_model
from kaldi_robust.cli.compare.options import CompareOptions, HubOptions, KaldiOptions
from kaldi_robust.cli.compare.recognizer import CommandRecognizer, Recognizer
from kaldi_robust.cli.job import Job
from kaldi_robust.errors import OptionError
from kaldi_robust.options import flag

_KINDS = "a Kaldi model directory, a Hugging Face model such as openai/whisper-tiny, or a command"


def _recognizer(job: Job, name: str, data: Path) -> Recognizer:
    folder, language = Path(name), job.options(HubOptions).language
    if not name.strip():
        raise OptionError(f"say which recogniser to test with --recognizer: {_KINDS}")
    if os.path.isdir(name):
        if (folder / "config.json").exists():
            return HubRecognizer(name, language)
        if not any((folder / each).exists() for each in ("final.mdl", "HCLG.fst")):
            raise OptionError(f"{name} has neither Kaldi's final.mdl nor a Hugging Face config.json; give {_KINDS}")
        model = find_model(folder, job.options(KaldiOptions))
        job.log.info(f"Decoding with the graph {model.graph} and the features of {model.config}")
        return KaldiRecognizer(model, job.options(KaldiOptions), data)
    if len(name.split()) > 1 or shutil.which(name):
        return CommandRecognizer(name)
    if os.path.exists(name):
        raise OptionError(f"--recognizer={name} is a file that cannot be run; give {_KINDS}")
    if re.fullmatch(r"\w[\w.-]*/[\w.-]+", name) and not folder.parent.exists():
        return HubRecognizer(name, language)
    raise OptionError(f"--recognizer={name} is no folder or program; give {_KINDS}")


def choose_recognizer(job: Job, data: Path) -> Recognizer:
    recognizer = _recognizer(job, job.options(CompareOptions).recognizer, data)
    for kind, options in ((KaldiRecognizer, KaldiOptions), (HubRecognizer, HubOptions)):
        if not isinstance(recognizer, kind) and (unused := [f.name for f in fields(options) if f.name in job.given]):
            job.log.warning(f"With this kind of recogniser, these have no effect: {' '.join(map(flag, unused))}")
    return recognizer
