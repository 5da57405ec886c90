"""The options of cleaner audio."""

from __future__ import annotations

from dataclasses import dataclass

from kaldi_robust.estimator.applying import USUAL_STRENGTH
from kaldi_robust.microphones.options import SpatialOptions
from kaldi_robust.options import option


@dataclass(frozen=True, kw_only=True)
class EnhanceOptions(SpatialOptions):
    """How the estimator is applied to audio, whose recognisers mind artefacts more than noise."""

    strength: float = option(USUAL_STRENGTH, "From 0 for no suppression to 1 for the most", minimum=0, maximum=1)
    online: bool = option(False, "Look at most 65 ms ahead, and write a file or a pipe while it is being read")
