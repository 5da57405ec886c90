"""compute-spectrogram-feats."""

from kaldi_robust.features.spectrogram import Spectrogram
from kaldi_robust.io.tables import htk
from kaldi_robust.programs.shared.extractors import extractor_features, extractor_program

FEATURES = extractor_features("spectrogram", Spectrogram)
PROGRAM = extractor_program(
    FEATURES, "Compute Kaldi's log power spectrogram.", htk_kind=lambda _: htk.FBANK | htk.WITH_C0
)
