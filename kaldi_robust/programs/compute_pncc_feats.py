"""compute-pncc-feats."""

from kaldi_robust.cli.command_line import GivenOptions
from kaldi_robust.dsp.signal import FULL_SCALE
from kaldi_robust.features.pncc import Pncc
from kaldi_robust.programs.shared.feature_kind import FeatureKind, feature_program
from kaldi_robust.programs.shared.utterances import ExtractionOptions, Features, Utterances


def compute(given: GivenOptions, utterances: Utterances) -> Features:
    pncc = given.options(Pncc)
    return utterances.each_alone(lambda key, signal: pncc(signal[:], full_scale=FULL_SCALE, key=key), pncc)


FEATURES = FeatureKind(
    name="pncc", compute=compute, option_sets=[Pncc, ExtractionOptions], default_frame_shift=Pncc.frame_shift
)
PROGRAM = feature_program(
    FEATURES, "Compute power-normalised cepstral coefficients.", details="They need a model that was trained on them."
)
