"""compute-plp-feats."""

from kaldi_robust.features.plp import Plp
from kaldi_robust.io.tables import htk
from kaldi_robust.programs.shared.extractors import extractor_features, extractor_program

FEATURES = extractor_features("plp", Plp)
PROGRAM = extractor_program(FEATURES, "Compute Kaldi's PLP features.", htk_kind=lambda _: htk.PLP | htk.WITH_C0)
