"""The body of every `compute-...-feats` program that turns each utterance into features by itself."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.cli.audio import FrontEndOptions
from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.dsp.audio import Audio
from kaldi_robust.dsp.framing import FrameOptions
from kaldi_robust.dsp.lazy import Signal
from kaldi_robust.dsp.mel import MelOptions
from kaldi_robust.dsp.signal import Sampling
from kaldi_robust.errors import InputError, warn
from kaldi_robust.features.extractor import Extractor
from kaldi_robust.io.tables.htk import USER, HtkFormat
from kaldi_robust.io.tables.matrices import write_array, write_number
from kaldi_robust.io.tables.writers import Encoder
from kaldi_robust.options import Options, option
from kaldi_robust.programs.shared.warp_maps import WarpMapOptions, extractor_by_key

if TYPE_CHECKING:
    from kaldi_robust.features.pitch.extractors import ProcessedPitch


@dataclass(frozen=True, kw_only=True)
class ExtractionOptions(FrontEndOptions):
    """What Kaldi's scripts expect of any program that stands in for an extractor."""

    _GROUP = "Output"

    min_duration: float = option(0.0, "Skip utterances shorter than this many seconds")
    write_utt2dur: str = option("", "Wspecifier for the duration of each utterance, as in ark,t:utt2dur")
    output_format: str = option("kaldi", "Format of the features", choices=("kaldi", "htk"))

    def checked_duration(self, audio: Audio) -> float:
        """In seconds, rounded as Kaldi rounds it."""
        duration = float(np.float32(audio.duration))
        if duration < np.float32(self.min_duration):
            raise InputError(f"it lasts {duration:g} s, which is under --min-duration={self.min_duration:g}")
        if not len(audio.samples):
            raise InputError("it has no samples; check the file or the command")
        return duration

    def encoder(self, framing: Sampling, htk_kind: int) -> Encoder[Array]:
        return HtkFormat(htk_kind, framing.frame_shift).write if self.output_format == "htk" else write_array


@dataclass(frozen=True, kw_only=True)
class AddPitchOptions(Options):
    _GROUP = "Output"

    add_pitch: bool = option(False, "Append Kaldi's processed pitch, as steps/make_mfcc_pitch.sh does")
    pitch_config: str = option("", "Config of compute-and-process-kaldi-pitch-feats, for --add-pitch; may be repeated")

    def extractor(self, job: Job, framing: FrameOptions) -> ProcessedPitch | None:
        """Its modules are imported only if it is used."""
        if not self.add_pitch:
            if self.pitch_config:
                warn("--pitch-config has no effect without --add-pitch")
            return None
        from kaldi_robust.programs.shared.pitch import pitch_beside

        return pitch_beside(job, job.repeated("pitch_config") or [self.pitch_config], framing)


def write_features(job: Job, compute: Callable[[str, Signal], Array], framing: Sampling, htk_kind: int) -> None:
    """Run `compute` on each key and signal of the first argument, and write the results to the second."""
    options = job.options(ExtractionOptions)
    wav_rspecifier, feats_wspecifier = job.arguments
    signal_of = options.long_signal_source(job, framing)

    def process(key: str, audio: Audio) -> tuple[Array, float]:
        duration = options.checked_duration(audio)
        feats = compute(key, signal_of(audio))
        if not len(feats):
            warn(f"{duration:g} s is too short for one frame, so its matrix is empty; --min-duration would skip it")
        return feats, duration

    utterances = options.table(job, wav_rspecifier)
    features = job.writer(feats_wspecifier, options.encoder(framing, htk_kind))
    durations = job.writer(options.write_utt2dur, write_number) if options.write_utt2dur else None
    for key, (feats, duration) in job.map(utterances, process):
        features.write(key, feats)
        if durations:
            durations.write(key, duration)


def _extract(kind: type[Extractor], htk_kind: Callable[[Any], int], job: Job) -> None:
    extractor = job.options(kind)
    by_key, pitch = extractor_by_key(job, extractor), job.options(AddPitchOptions).extractor(job, extractor)

    def compute(key: str, signal: Signal) -> Array:
        feats = by_key(key).from_signal(signal, key)
        return pitch.after(feats, signal, key) if pitch else feats

    write_features(job, compute, extractor, USER if pitch else htk_kind(extractor))


def extraction_program(summary: str, kind: type[Extractor], htk_kind: Callable[[Any], int]) -> Program:
    """The program for an extractor. `htk_kind` gives HTK's code for the features of an instance."""
    return Program(
        summary,
        "<wav-rspecifier> <feats-wspecifier>",
        "scp:wav.scp ark,scp:feats.ark,feats.scp",
        [kind, ExtractionOptions, AddPitchOptions, *([WarpMapOptions] if issubclass(kind, MelOptions) else [])],
        partial(_extract, kind, htk_kind),
    )
