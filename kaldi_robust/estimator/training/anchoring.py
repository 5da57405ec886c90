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


class Anchored:
    """The usual losses on the first rows of each batch, and the `drift` from the start on the others.

    It must be given every batch in turn, since the starting weights follow the rows too.
    """

    def __init__(self, start: Weights, losses: Scoring, own_rows: int) -> None:
        self._start = Model(start).requires_grad_(False)
        self._losses = losses
        self._own_rows = slice(own_rows)
        self._other_rows = slice(own_rows, None)
        self._memory: Memory = {}

    def __call__(self, output: Output, batch: Batch) -> dict[str, Tensor]:
        drift = self._drift(output.rows(self._other_rows), batch.rows(self._other_rows))
        terms = self._losses(output.rows(self._own_rows), batch.rows(self._own_rows))
        return {**terms, "drift": drift}

    def _drift(self, output: Output, batch: Batch) -> Tensor:
        """How far the output lies from that of the starting weights."""
        wanted, self._memory = self._start(torch.from_numpy(batch.inputs), carried_on(self._memory, batch.fresh))
        distances = [functional.smooth_l1_loss(output.bands[kind], values) for kind, values in wanted.bands.items()]
        drift = torch.stack(distances).mean()
        if output.measures is not None:
            drift = drift + _MEASURES_WEIGHT * functional.smooth_l1_loss(output.measures, wanted.measures)
        return drift
