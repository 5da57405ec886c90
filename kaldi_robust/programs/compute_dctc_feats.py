"""compute-dctc-feats."""

from kaldi_robust.cli.extraction import extraction_program
from kaldi_robust.io.tables import htk
from kaldi_robust.methods.heq.dctc import Dctc

PROGRAM = extraction_program(
    "Compute cosine coefficients of the log spectrum on a warped frequency axis.", Dctc, lambda _: htk.USER
)
