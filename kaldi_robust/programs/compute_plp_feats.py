"""compute-plp-feats."""

from kaldi_robust.cli.extraction import extraction_program
from kaldi_robust.features.plp import Plp
from kaldi_robust.io.tables import htk

PROGRAM = extraction_program("Compute Kaldi's PLP features.", Plp, lambda _: htk.PLP | htk.WITH_C0)
