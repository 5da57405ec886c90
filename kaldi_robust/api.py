"""The public API: what `import kaldi_robust` offers, and all that later releases promise to keep."""

from kaldi_robust.compensation.heq import apply_heq
from kaldi_robust.compensation.heq_stats import HeqStats
from kaldi_robust.errors import InputError, InputWarning
from kaldi_robust.features.cmvn import apply_cmvn, cmvn_stats
from kaldi_robust.features.deltas import add_deltas
from kaldi_robust.features.fbank import Fbank
from kaldi_robust.features.mfcc import Mfcc
from kaldi_robust.features.plp import Plp
from kaldi_robust.features.spectrogram import Spectrogram
from kaldi_robust.io.files import load_stats, read_audio, read_matrices, read_matrix, save_stats, write_matrices

__all__ = [
    "Fbank",
    "HeqStats",
    "InputError",
    "InputWarning",
    "Mfcc",
    "Plp",
    "Spectrogram",
    "add_deltas",
    "apply_cmvn",
    "apply_heq",
    "cmvn_stats",
    "load_stats",
    "read_audio",
    "read_matrices",
    "read_matrix",
    "save_stats",
    "write_matrices",
]
