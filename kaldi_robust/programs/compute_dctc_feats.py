"""compute-dctc-feats."""

from kaldi_robust.io.tables import htk
from kaldi_robust.papers.heq.dctc import Dctc
from kaldi_robust.programs.shared.extraction import extraction_program

PROGRAM = extraction_program(
    "Compute cosine coefficients of the log spectrum on a warped frequency axis.", Dctc, lambda _: htk.USER
)
