"""Keeping an estimator from forgetting, as in Li and Hoiem, "Learning without Forgetting".

A user's speech is narrower than what the estimator has met. Training on its true targets would teach those few voices
and words, and harm all others. So outside the user's noise, the target is what the starting weights give.
"""

from __future__ import annotations

import torch
from torch import Tensor
from torch.nn import functional

from kaldi_robust.estimator.training.batches import Batch
from kaldi_robust.estimator.training.model import Memory, Model, Output, carried_on
from kaldi_robust.estimator.training.trainer import Scoring
from kaldi_robust.estimator.weights import Weights

_MEASURES_WEIGHT = 0.1


def _rows(output: Output, rows: slice) -> Output:
    measures = None if output.measures is None else output.measures[rows]
    return Output({kind: values[rows] for kind, values in output.bands.items()}, measures)


class Anchored:
    """The usual losses on the first rows of each batch, and the `drift` from the start on the others.

    It must be given every batch in turn, since the starting weights follow the rows too.
    """

    def __init__(self, start: Weights, losses: Scoring, own_rows: int) -> None:
        self._start, self._losses = Model(start).requires_grad_(False), losses
        self._own, self._others = slice(own_rows), slice(own_rows, None)
        self._memory: Memory = {}

    def __call__(self, output: Output, batch: Batch) -> dict[str, Tensor]:
        memory = carried_on(self._memory, batch.fresh[self._others])
        wanted, self._memory = self._start(torch.from_numpy(batch.inputs[self._others]), memory)
        ours = _rows(output, self._others)
        drift = torch.stack([functional.smooth_l1_loss(ours.bands[kind], x) for kind, x in wanted.bands.items()]).mean()
        if ours.measures is not None:
            drift = drift + _MEASURES_WEIGHT * functional.smooth_l1_loss(ours.measures, wanted.measures)
        return {**self._losses(_rows(output, self._own), Batch(*(part[self._own] for part in batch))), "drift": drift}
