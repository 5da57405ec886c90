"""compute-spectrogram-feats."""

from kaldi_robust.features.spectrogram import Spectrogram
from kaldi_robust.io.tables import htk
from kaldi_robust.programs.shared.extraction import extraction_program

PROGRAM = extraction_program("Compute Kaldi's log power spectrogram.", Spectrogram, lambda _: htk.FBANK | htk.WITH_C0)
