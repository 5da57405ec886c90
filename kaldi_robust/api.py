"""The public API: what `import kaldi_robust` offers, and all that later releases promise to keep."""

from kaldi_robust.comparison.public import compare
from kaldi_robust.corpus.adapting import adapt
from kaldi_robust.dsp.warping import warp_frequencies
from kaldi_robust.errors import InputError, InputWarning
from kaldi_robust.features.batch import batch_feats
from kaldi_robust.features.cmvn import apply_cmvn, cmvn_stats
from kaldi_robust.features.deltas import add_deltas
from kaldi_robust.features.fbank import Fbank
from kaldi_robust.features.mfcc import Mfcc
from kaldi_robust.features.pitch.extractors import Pitch, ProcessedPitch
from kaldi_robust.features.plp import Plp
from kaldi_robust.features.pncc import Pncc
from kaldi_robust.features.spectrogram import Spectrogram
from kaldi_robust.features.stream import FeatureStream
from kaldi_robust.features.whisper import whisper_log_mel
from kaldi_robust.front_end.audio.public import EnhanceStream, enhance
from kaldi_robust.front_end.clean.model import CleanModel
from kaldi_robust.front_end.features.public import apply_vts, robust_feats
from kaldi_robust.front_end.features.stream import RobustStream
from kaldi_robust.front_end.speech.public import inspect, robust_vad, segment
from kaldi_robust.io.files import load_stats, read_audio, read_matrices, read_matrix, save_stats, write_matrices
from kaldi_robust.io.models import read_model, read_ubm
from kaldi_robust.io.tables.alignments import read_alignments
from kaldi_robust.papers.channel.equalize import ChannelEq, apply_channel_eq
from kaldi_robust.papers.channel.rasta import Rasta, apply_rasta
from kaldi_robust.papers.channel.stats import SilenceStats
from kaldi_robust.papers.heq.dctc import Dctc
from kaldi_robust.papers.heq.equalize import apply_heq
from kaldi_robust.papers.heq.pca import estimate_pca, transform_feats
from kaldi_robust.papers.heq.sliding import SlidingHeq
from kaldi_robust.papers.heq.stats import HeqStats
from kaldi_robust.papers.poles.feats import normalized_mlpcc
from kaldi_robust.papers.poles.mlpcc import Mlpcc
from kaldi_robust.papers.poles.stats import PoleStats
from kaldi_robust.papers.ppdn.audio import PpdnStream, apply_ppdn
from kaldi_robust.papers.ppdn.stats import PpdnStats
from kaldi_robust.papers.warp.estimate import estimate_warp
from kaldi_robust.papers.warp.search import WarpEstimate
from kaldi_robust.streams import process_streams

__all__ = [
    "ChannelEq",
    "CleanModel",
    "Dctc",
    "EnhanceStream",
    "Fbank",
    "FeatureStream",
    "HeqStats",
    "InputError",
    "InputWarning",
    "Mfcc",
    "Mlpcc",
    "Pitch",
    "Plp",
    "Pncc",
    "PoleStats",
    "PpdnStats",
    "PpdnStream",
    "ProcessedPitch",
    "Rasta",
    "RobustStream",
    "SilenceStats",
    "SlidingHeq",
    "Spectrogram",
    "WarpEstimate",
    "adapt",
    "add_deltas",
    "apply_channel_eq",
    "apply_cmvn",
    "apply_heq",
    "apply_ppdn",
    "apply_rasta",
    "apply_vts",
    "batch_feats",
    "cmvn_stats",
    "compare",
    "enhance",
    "estimate_pca",
    "estimate_warp",
    "inspect",
    "load_stats",
    "normalized_mlpcc",
    "process_streams",
    "read_alignments",
    "read_audio",
    "read_matrices",
    "read_matrix",
    "read_model",
    "read_ubm",
    "robust_feats",
    "robust_vad",
    "save_stats",
    "segment",
    "transform_feats",
    "warp_frequencies",
    "whisper_log_mel",
    "write_matrices",
]
