"""compute-kaldi-pitch-feats."""

from kaldi_robust.features.pitch.extractors import Pitch
from kaldi_robust.programs.shared.pitch import pitch_program

PROGRAM = pitch_program("Compute Kaldi's pitch: each frame's normalised correlation, and its pitch in Hz.", Pitch)
