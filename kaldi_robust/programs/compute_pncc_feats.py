"""compute-pncc-feats."""

from kaldi_robust.cli.job import Job
from kaldi_robust.cli.program import Program
from kaldi_robust.dsp.signal import FULL_SCALE
from kaldi_robust.features.pncc import Pncc
from kaldi_robust.io.tables import htk
from kaldi_robust.programs.shared.extraction import ExtractionOptions, write_features


def run(job: Job) -> None:
    pncc = job.options(Pncc)
    write_features(job, lambda key, signal: pncc(signal[:], full_scale=FULL_SCALE, key=key), pncc, htk.USER)


PROGRAM = Program(
    "Compute power-normalised cepstral coefficients.",
    "<wav-rspecifier> <feats-wspecifier>",
    "scp:wav.scp ark,scp:feats.ark,feats.scp",
    [Pncc, ExtractionOptions],
    run,
    "They need a model that was trained on them.",
)
