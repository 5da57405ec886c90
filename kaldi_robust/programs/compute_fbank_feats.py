"""compute-fbank-feats."""

from kaldi_robust.cli.extraction import extraction_program
from kaldi_robust.features.fbank import Fbank
from kaldi_robust.io.tables import htk

PROGRAM = extraction_program(
    "Compute Kaldi's mel filter bank features.",
    Fbank,
    lambda fbank: htk.FBANK | (htk.WITH_ENERGY if fbank.use_energy else htk.WITH_C0),
)
