"""compute-fbank-feats."""

from kaldi_robust.features.fbank import Fbank
from kaldi_robust.io.tables import htk
from kaldi_robust.programs.shared.extraction import extraction_program

PROGRAM = extraction_program(
    "Compute Kaldi's mel filter bank features.",
    Fbank,
    lambda fbank: htk.FBANK | (htk.WITH_ENERGY if fbank.use_energy else htk.WITH_C0),
)
