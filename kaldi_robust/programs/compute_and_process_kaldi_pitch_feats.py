"""compute-and-process-kaldi-pitch-feats."""

from kaldi_robust.features.pitch.extractors import ProcessedPitch
from kaldi_robust.programs.shared.feature_kind import feature_program
from kaldi_robust.programs.shared.pitch import pitch_features

FEATURES = pitch_features("", ProcessedPitch)  # make-feats has these only beside other features, by --add-pitch
PROGRAM = feature_program(
    FEATURES, "Compute Kaldi's pitch, and turn it into features for a recogniser.", example="scp:wav.scp ark:-"
)
