"""compute-spectrogram-feats."""

from kaldi_robust.cli.extraction import extraction_program
from kaldi_robust.features.spectrogram import Spectrogram
from kaldi_robust.io.tables import htk

PROGRAM = extraction_program("Compute Kaldi's log power spectrogram.", Spectrogram, lambda _: htk.FBANK | htk.WITH_C0)
