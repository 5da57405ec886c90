"""compute-mfcc-feats."""

from kaldi_robust.cli.extraction import extraction_program
from kaldi_robust.features.mfcc import Mfcc
from kaldi_robust.io.tables import htk

PROGRAM = extraction_program(
    "Compute Kaldi's MFCC features.",
    Mfcc,
    lambda mfcc: htk.MFCC | (htk.WITH_ENERGY if mfcc.use_energy else htk.WITH_C0),
)
