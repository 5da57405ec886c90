"""The options of all that hears several channels."""

from __future__ import annotations

from dataclasses import dataclass

from kaldi_robust.estimator.options import EstimatorOptions
from kaldi_robust.options import option

AUTO, ARRAY, PARTIES = "auto", "array", "parties"


def layout_option() -> str:
    return option(
        AUTO,
        "Whether several channels hear one scene, or each has a talker of its own whose leaks are to be removed",
        choices=(AUTO, ARRAY, PARTIES),
    )


def one_channel_option() -> int:
    """--channel, in a program that can make one channel of several."""
    return option(-1, "Channel to use, from 0; -1 makes one with the speech of all, with a warning", minimum=-1)


@dataclass(frozen=True, kw_only=True)
class LayoutOptions(EstimatorOptions):
    layout: str = layout_option()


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
