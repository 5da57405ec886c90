"""compute-fbank-feats."""

from kaldi_robust.cli.command_line import GivenOptions
from kaldi_robust.features.fbank import Fbank
from kaldi_robust.io.tables import htk
from kaldi_robust.programs.shared.extractors import extractor_features, extractor_program


def _htk_kind(given: GivenOptions) -> int:
    return htk.FBANK | (htk.WITH_ENERGY if given.options(Fbank).use_energy else htk.WITH_C0)


FEATURES = extractor_features("fbank", Fbank)
PROGRAM = extractor_program(FEATURES, "Compute Kaldi's mel filter bank features.", _htk_kind)
