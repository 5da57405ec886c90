"""compute-mfcc-feats."""

from kaldi_robust.features.mfcc import Mfcc
from kaldi_robust.io.tables import htk
from kaldi_robust.programs.shared.extraction import extraction_program

PROGRAM = extraction_program(
    "Compute Kaldi's MFCC features.",
    Mfcc,
    lambda mfcc: htk.MFCC | (htk.WITH_ENERGY if mfcc.use_energy else htk.WITH_C0),
)
