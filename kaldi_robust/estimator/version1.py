"""Files of version 1 hold the arrays of one fixed network, under PyTorch's names, and no description."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.estimator.bands import USUAL_CENTRES
from kaldi_robust.estimator.description import Description, Layer, Read

DESCRIPTION = Description(
    centres=USUAL_CENTRES,
    delay=4,
    layers=(
        Layer("fine", "relu", 32, (Read("input", frames=3, width=8, step=4),)),
        Layer("coarse", "relu", 40, (Read("fine", frames=2, width=3, step=2),)),
        Layer("gather", "relu", 192, (Read("coarse", positions=1),)),
        Layer("memory", "lstm", 192, (Read("gather"),)),
        Layer("scatter", "relu", 512, (Read("memory"),)),
        Layer("coarse_up", "relu", 48, (Read("scatter", positions=16), Read("coarse", delay=2))),
        Layer("fine_up", "relu", 32, (Read("coarse_up", positions=32), Read("fine", delay=3))),
        Layer("output", "linear", 8, (Read("fine_up", width=3),)),
    ),
    band_outputs=("gain", "fill"),
    restraint=(20.0, 30.0),  # in tuning, degraded utterances lay under 20 dB, and nine in ten clean ones over 26
)


def migrated(old: Mapping[str, Array]) -> dict[str, Array]:
    """The arrays under the names and in the shapes that `DESCRIPTION` gives them."""
    arrays = {name: x.reshape(len(x), -1) for name, x in old.items() if name in DESCRIPTION.arrays}
    bias = old["memory.bias_ih_l0"].astype(np.float32) + old["memory.bias_hh_l0"]
    memory = {"weight": old["memory.weight_ih_l0"], "bias": bias[None], "recurrent": old["memory.weight_hh_l0"]}
    return arrays | {f"memory.{name}": x for name, x in memory.items()}
