"""compute-mfcc-feats."""

from kaldi_robust.cli.command_line import GivenOptions
from kaldi_robust.features.mfcc import Mfcc
from kaldi_robust.io.tables import htk
from kaldi_robust.programs.shared.extractors import extractor_features, extractor_program


def _htk_kind(given: GivenOptions) -> int:
    return htk.MFCC | (htk.WITH_ENERGY if given.options(Mfcc).use_energy else htk.WITH_C0)


FEATURES = extractor_features("mfcc", Mfcc)
PROGRAM = extractor_program(FEATURES, "Compute Kaldi's MFCC features.", _htk_kind)
