"""compute-kaldi-pitch-feats."""

from kaldi_robust.cli.pitch import pitch_program
from kaldi_robust.features.pitch.extractors import Pitch

PROGRAM = pitch_program("Compute Kaldi's pitch: each frame's normalised correlation, and its pitch in Hz.", Pitch)
