"""The options of robust features, and the kinds of features that they can be."""

from __future__ import annotations

from dataclasses import dataclass

from kaldi_robust.errors import OptionError
from kaldi_robust.estimator.applying import USUAL_STRENGTH
from kaldi_robust.features.fbank import Fbank
from kaldi_robust.features.mfcc import Mfcc
from kaldi_robust.features.plp import Plp
from kaldi_robust.microphones.options import SpatialOptions
from kaldi_robust.options import option

MelExtractor = Mfcc | Fbank | Plp
FEATURE_TYPES: dict[str, type[MelExtractor]] = {"mfcc": Mfcc, "fbank": Fbank, "plp": Plp}
STAGES = ("estimate_warp", "vts", "fusion", "heq", "tolerance")
"""The options that only a clean model gives an effect."""


def feature_type(extractor: object) -> str:
    """The value of --feature-type that gives this extractor."""
    for name, kind in FEATURE_TYPES.items():
        if isinstance(extractor, kind):
            return name
    raise OptionError(f"robust features need an extractor such as Mfcc(), Fbank() or Plp(), not {extractor!r:.40}")


@dataclass(frozen=True, kw_only=True)
class StrengthOptions(SpatialOptions):
    """How the estimator is applied."""

    strength: float = option(
        USUAL_STRENGTH,
        "From 0 for plain features to 1 for all that a model trained on clean speech wants",
        minimum=0,
        maximum=1,
    )
    online: bool = option(False, "Look at most 50 ms past a frame's end, as a live stream does")


@dataclass(frozen=True, kw_only=True)
class RobustOptions(StrengthOptions):
    """The estimator, and then the stages of a clean model, in their order."""

    _GROUP = "Stages of a clean model"

    estimate_warp: bool = option(True, "Warp each speaker's frequency axis to fit the clean model")
    vts: bool = option(True, "Remove noise and channel by vector Taylor series; false also turns off --fusion")
    fusion: bool = option(True, "Refine the result of VTS with the clean model's network")
    heq: bool = option(True, "Equalise each speaker's histograms to the clean ones")
    tolerance: float = option(
        -1.0,
        "The warp and the equalisation act only on what lies this many deviations beyond the clean model's speakers; "
        "0 always applies them; -1 means 0 for features with fewer cepstra than mel bins, and else 2",
        minimum=-1,
        maximum=100,
    )
    add_deltas: bool = option(
        False, "Write mean-normalised features with deltas, which replace the output of apply-cmvn | add-deltas"
    )
    max_frames: int = option(
        30000, "Treat a speaker in parts of about this many frames, which bounds memory", minimum=100
    )
