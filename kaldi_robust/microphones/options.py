"""The options of all that hears several channels."""

from __future__ import annotations

from dataclasses import dataclass

from kaldi_robust.estimator.options import EstimatorOptions
from kaldi_robust.options import option

ARRAY, PARTIES = "array", "parties"


@dataclass(frozen=True, kw_only=True)
class LayoutOptions(EstimatorOptions):
    layout: str = option(
        "auto",
        "Whether several channels hear one scene, or each has a talker of its own whose leaks are to be removed",
        choices=("auto", ARRAY, PARTIES),
    )


@dataclass(frozen=True, kw_only=True)
class SpatialOptions(LayoutOptions):
    """Audio and features share these, and each says what `online` means for it."""

    dereverb: bool = option(
        False, "First remove late echo by linear prediction, from all channels that hear the talker"
    )
    beamform: bool = option(False, "First join the microphones of an array into one channel; includes --dereverb")
    online: bool = option(False, "Use only the past")

    @property
    def spatial(self) -> bool:
        return self.dereverb or self.beamform
