"""The shape of a new estimator."""

from __future__ import annotations

from kaldi_robust.estimator.bands import USUAL_CENTRES
from kaldi_robust.estimator.description import BAND_LAYER, INPUT, MEASURE_LAYER, Description, Layer, Read
from kaldi_robust.native.lanes import LANES


def usual_description(width: float = 1.0) -> Description:
    """Two convolutions down, and three layers up, which see the first two centred on the frame in question.

    Between them, one LSTM follows the whole spectrum, and another each sixteenth of it. `width` scales the channels.
    """

    def wide(channels: int) -> int:
        return max(round(channels * width / LANES), 1) * LANES

    spread = Read("scatter", positions=16)
    layers = (
        Layer("fine", "relu", wide(32), (Read(INPUT, frames=3, width=8, step=4),)),
        Layer("coarse", "relu", wide(48), (Read("fine", frames=2, width=3, step=2),)),
        Layer("gather", "relu", wide(256), (Read("coarse", positions=1),)),
        Layer("memory", "lstm", wide(256), (Read("gather"),)),
        Layer("scatter", "relu", 16 * wide(32), (Read("memory"),)),
        Layer("band_memory", "lstm", wide(48), (spread, Read("coarse"))),
        Layer("coarse_up", "relu", 2 * wide(32), (Read("band_memory"), spread, Read("coarse", delay=2))),
        Layer("fine_up", "relu", wide(32), (Read("coarse_up", positions=32), Read("fine", delay=3))),
        Layer(BAND_LAYER, "linear", 16, (Read("fine_up", width=3),)),
        Layer(MEASURE_LAYER, "linear", 3, (Read("memory"),)),
    )
    # In tuning, clean utterances lay over 30 dB, and those in noise or echo under 22.
    return Description(USUAL_CENTRES, 4, layers, restraint=(20.0, 30.0))
