"""The programs that compute pitch, and pitch beside other features."""

from __future__ import annotations

from kaldi_robust.cli.command_line import parse
from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.dsp.framing import FrameOptions
from kaldi_robust.errors import OptionError
from kaldi_robust.features.pitch.extractors import Pitch, ProcessedPitch
from kaldi_robust.io.tables import htk
from kaldi_robust.options import flag
from kaldi_robust.programs.shared.extraction import ExtractionOptions, write_features

_SHARED = "sample_frequency", "frame_shift", "snip_edges"


def pitch_program(summary: str, kind: type[Pitch]) -> Program:
    def run(job: Job) -> None:
        pitch = job.options(kind)
        write_features(job, lambda key, signal: pitch.from_signal(signal, key), pitch, htk.USER)

    return Program(summary, "<wav-rspecifier> <feats-wspecifier>", "scp:wav.scp ark:-", [kind, ExtractionOptions], run)


def pitch_beside(job: Job, configs: list[str], framing: FrameOptions) -> ProcessedPitch:
    """With the frames of the other features, and all else from those files."""
    values = parse([f"--config={job.input(name)}" for name in configs if name], [ProcessedPitch]).values
    shared = {name: getattr(framing, name) for name in _SHARED}
    if clashes := [
        name for name in ("sample_frequency", "frame_shift") if values.get(name, shared[name]) != shared[name]
    ]:
        raise OptionError(f"--pitch-config has another {flag(clashes[0])} than the features; make them agree")
    known = {name: value for name, value in values.items() if hasattr(ProcessedPitch, name)}
    return ProcessedPitch(**{"frame_length": framing.frame_length, **shared, **known})
