"""compute-and-process-kaldi-pitch-feats."""

from kaldi_robust.features.pitch.extractors import ProcessedPitch
from kaldi_robust.programs.shared.pitch import pitch_program

PROGRAM = pitch_program("Compute Kaldi's pitch, and turn it into features for a recogniser.", ProcessedPitch)
