"""The forms that the two arguments take in a program that turns audio into audio."""

from __future__ import annotations

import os
from dataclasses import replace
from enum import Enum, auto
from typing import TypeVar

from kaldi_robust.cli.audio_output import are_tables
from kaldi_robust.cli.job import Job
from kaldi_robust.cli.treatment import Treatment, TreatmentOptions
from kaldi_robust.errors import OptionError
from kaldi_robust.io.sinks import is_file_output

ARGUMENTS = "<wav-rspecifier-or-file-or-folder> <wav-wspecifier-or-file-or-folder>"

TreatmentOptionsT = TypeVar("TreatmentOptionsT", bound=TreatmentOptions)


class Form(Enum):
    """What the two arguments are."""

    TABLES = auto()
    FILES = auto()
    FOLDERS = auto()
    DATA_DIR = auto()


def with_format_of_output(job: Job, options: TreatmentOptionsT) -> TreatmentOptionsT:
    """Choose FLAC for a file whose name ends in .flac, unless --format has chosen."""
    output = job.arguments[1]
    if "format" not in job.given and output.lower().endswith(".flac") and is_file_output(output):
        return replace(options, format="flac")
    return options


def form_of(job: Job, options: TreatmentOptions) -> Form:
    """Return the form of the job's arguments."""
    name, output = job.arguments
    if options.data_dir:
        return Form.DATA_DIR
    if are_tables(name, output, flac=options.format == "flac"):
        return Form.TABLES
    return Form.FOLDERS if os.path.isdir(name) else Form.FILES


def check_form(job: Job, options: TreatmentOptions, form: Form, online: bool) -> None:
    """Refuse those of the common options that do not suit the form."""
    if options.format == "flac" and (form is Form.TABLES or (online and form is Form.FILES)):
        raise OptionError("FLAC is for whole files, so not for tables or for one file with --online; write WAV")
    if options.keep_earlier and not options.data_dir:
        raise OptionError("--keep-earlier needs --data-dir")
    if options.nj > 1 and form in (Form.TABLES, Form.FILES):
        job.log.warning("--nj has no effect, except on a folder")


def treat_files(job: Job, treatment: Treatment, form: Form) -> None:
    """Make the second argument from the first, in any form but that of tables."""
    if form is Form.FILES:
        name, output = job.arguments
        treatment.write_file(job.input(name), job.output(output))
        return
    # The corpus layer is imported only here, since one file in a line of wav.scp should start fast.
    from kaldi_robust.cli.treated_corpus import treat_data_dir, treat_folder

    treat = treat_data_dir if form is Form.DATA_DIR else treat_folder
    treat(job, treatment)
