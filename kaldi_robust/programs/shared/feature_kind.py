"""The declaration of a kind of features, and the `compute-...-feats` program that is made from it.

The module `compute_X_feats` declares its kind as `FEATURES`, which is where `make-feats --type=X` finds it.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import Literal, NamedTuple

from kaldi_robust.arrays import Array
from kaldi_robust.cli.command_line import GivenOptions
from kaldi_robust.cli.job import Job
from kaldi_robust.cli.loop import place_in
from kaldi_robust.cli.program import Program
from kaldi_robust.dsp.audio import Audio
from kaldi_robust.io.sources import is_command
from kaldi_robust.io.tables import htk
from kaldi_robust.io.tables.matrices import write_array, write_number
from kaldi_robust.io.tables.reading import Table, file_behind
from kaldi_robust.io.tables.writers import Encoder
from kaldi_robust.options import Options
from kaldi_robust.programs.shared.utterances import Features, Utterances

FeatureFunction = Callable[[GivenOptions, Utterances], Features]
"""Checks the options and opens every input when it is called, and computes only as its result is iterated.

Outputs are opened in between. Each utterance must pass through `Utterances.timed`, as it does in `each_alone`.
"""


class FeatureKind(NamedTuple):
    """A function from utterances to features, and all that its program and make-feats must know of it."""

    name: str
    """The value of --type in make-feats; empty if make-feats does not offer these features."""
    compute: FeatureFunction
    """It is sent to workers, so it must pickle."""
    option_sets: Sequence[type[Options]]
    """The options that `compute` takes, which include `ExtractionOptions`."""
    default_frame_shift: float
    """The default of --frame-shift, in milliseconds."""
    more_options: Callable[[Sequence[str]], Sequence[type[Options]]] | None = None
    """As in `Program`."""
    file_options: Sequence[str] = ()
    """The options that name a file or a table that is read, besides --ppdn-clean-stats, which all kinds have.

    make-feats computes again when such a file has changed.
    """
    repeatable_options: Sequence[str] = ()
    """The options of which every value counts, and not only the last."""
    speaker_map: Literal["utt2spk", "spk2utt"] | None = None
    """The map of `Utterances` that `compute` takes if it estimates by speaker. make-feats then keeps speakers whole."""
    has_warp_maps: bool = False
    """Whether the option sets include `WarpMapOptions`."""

    def frame_shift(self, given: GivenOptions) -> float:
        """Return the time from one frame to the next, in milliseconds."""
        return given.get("frame_shift", self.default_frame_shift)


class _TableOfArgument(Utterances):
    """The utterances in a program's first argument."""

    def __init__(self, job: Job) -> None:
        super().__init__(job.given, job)
        self._rspecifier = job.arguments[0]

    def open_audio(self) -> Table[Audio]:
        return self.options.table(self.loop, self._rspecifier)

    def can_be_read_twice(self) -> bool:
        place = place_in(self._rspecifier)
        if is_command(place):
            return True
        path = file_behind(place)
        if not path:
            return False
        return os.path.isfile(path) or not os.path.exists(path)  # opening a missing file gives the better message


def _write_features(kind: FeatureKind, htk_kind: Callable[[GivenOptions], int], job: Job) -> None:
    utterances = _TableOfArgument(job)
    features = kind.compute(job.given, utterances)
    options = utterances.options
    encode: Encoder[Array] = write_array
    if options.output_format == "htk":
        encode = htk.HtkFormat(htk_kind(job.given), kind.frame_shift(job.given)).write
    feats_writer = job.writer(job.arguments[1], encode)
    duration_writer = job.writer(options.write_utt2dur, write_number) if options.write_utt2dur else None
    for key, feats in features:
        feats_writer.write(key, feats)
        if duration_writer:
            duration_writer.write_all(utterances.durations.items())
        utterances.durations.clear()


def feature_program(
    kind: FeatureKind,
    summary: str,
    *,
    example: str = "scp:wav.scp ark,scp:feats.ark,feats.scp",
    details: str = "",
    htk_kind: Callable[[GivenOptions], int] = lambda _: htk.USER,
    for_audio: str = "",
) -> Program:
    """Return the program that writes those features to a table.

    `htk_kind` gives HTK's code for the features. The other keywords are those of `Program`.
    """
    return Program(
        summary=summary,
        arguments="<wav-rspecifier> <feats-wspecifier>",
        example=example,
        option_sets=kind.option_sets,
        run=partial(_write_features, kind, htk_kind),
        details=details,
        more_options=kind.more_options,
        for_folder=f"kaldi-robust make-feats --type={kind.name}" if kind.name else "",
        for_audio=for_audio,
    )
