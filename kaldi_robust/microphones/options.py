"""The options of the linear filters."""

from __future__ import annotations

from dataclasses import dataclass

from kaldi_robust.estimator.options import EstimatorOptions
from kaldi_robust.options import option


@dataclass(frozen=True, kw_only=True)
class SpatialOptions(EstimatorOptions):
    """Audio and features share these, and each says what `online` means for it."""

    dereverb: bool = option(
        False, "First remove late echo by linear prediction, from all channels that hear the talker"
    )
    beamform: bool = option(False, "First join the microphones of an array into one channel; includes --dereverb")
    online: bool = option(False, "Use only the past")

    @property
    def spatial(self) -> bool:
        return self.dereverb or self.beamform
