"""compute-plp-feats."""

from kaldi_robust.features.plp import Plp
from kaldi_robust.io.tables import htk
from kaldi_robust.programs.shared.extraction import extraction_program

PROGRAM = extraction_program("Compute Kaldi's PLP features.", Plp, lambda _: htk.PLP | htk.WITH_C0)
