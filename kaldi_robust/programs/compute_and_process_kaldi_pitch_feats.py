"""compute-and-process-kaldi-pitch-feats."""

from kaldi_robust.cli.pitch import pitch_program
from kaldi_robust.features.pitch.extractors import ProcessedPitch

PROGRAM = pitch_program("Compute Kaldi's pitch, and turn it into features for a recogniser.", ProcessedPitch)
