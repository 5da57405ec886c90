"""compute-dctc-feats."""

from kaldi_robust.io.tables import htk
from kaldi_robust.papers.heq.dctc import Dctc
from kaldi_robust.programs.shared.extractors import extractor_features, extractor_program

FEATURES = extractor_features("dctc", Dctc)
PROGRAM = extractor_program(
    FEATURES, "Compute cosine coefficients of the log spectrum on a warped frequency axis.", htk_kind=lambda _: htk.USER
)
