"""compute-kaldi-pitch-feats."""

from kaldi_robust.features.pitch.extractors import Pitch
from kaldi_robust.programs.shared.feature_kind import feature_program
from kaldi_robust.programs.shared.pitch import pitch_features

FEATURES = pitch_features("kaldi-pitch", Pitch)
PROGRAM = feature_program(
    FEATURES,
    "Compute Kaldi's pitch: each frame's normalised correlation, and its pitch in Hz.",
    example="scp:wav.scp ark:-",
)
