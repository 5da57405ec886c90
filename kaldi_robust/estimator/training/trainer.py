"""The steps of training, and a running average of the weights that they pass through."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from kaldi_robust.estimator.training.batches import Batch
from kaldi_robust.estimator.training.losses import LOSS_WEIGHTS
from kaldi_robust.estimator.training.machine import has_bfloat16
from kaldi_robust.estimator.training.model import Memory, Model, Output, carried_on
from kaldi_robust.estimator.training.optimiser import Optimiser
from kaldi_robust.estimator.weights import Weights

Scoring = Callable[[Output, Batch], dict[str, Tensor]]
"""From a model's output to the terms of its loss. A term that `LOSS_WEIGHTS` does not name counts as it is."""


def total(terms: Mapping[str, float]) -> float:
    """The weighted sum of the terms of a loss."""
    return sum(LOSS_WEIGHTS.get(name, 1) * term for name, term in terms.items())


class Trainer:
    """Trains `model`, and keeps in `average` the mean of its weights over about the last `average_steps` steps."""

    def __init__(self, weights: Weights, losses: Scoring, average_steps: int) -> None:
        self.model = Model(weights)
        self.average = Model(weights).requires_grad_(False)
        self.steps = 0
        self._optimiser = Optimiser(self.model)
        self._losses = losses
        self._average_steps = average_steps
        self._bfloat16 = has_bfloat16()
        self._memory: Memory = {}

    def _terms(self, model: Model, batch: Batch, memory: Memory, losses: Scoring) -> tuple[dict[str, Tensor], Memory]:
        with torch.autocast("cpu", torch.bfloat16, enabled=self._bfloat16):
            output, memory = model(torch.from_numpy(batch.inputs), carried_on(memory, batch.fresh))
            return losses(output, batch), memory

    def step(self, batch: Batch, rate: float, losses: Scoring | None = None) -> dict[str, float]:
        """Learn from the next batch by the usual losses or by those, and return their terms."""
        terms, self._memory = self._terms(self.model, batch, self._memory, losses or self._losses)
        loss: Tensor = total(terms)
        loss.backward()
        self._optimiser.step(rate)
        self.steps += 1
        self._update_average()
        return {name: term.item() for name, term in terms.items()}

    @torch.no_grad()
    def _update_average(self) -> None:
        span = min(1 + self.steps / 4, self._average_steps)  # short at first, when the weights still change fast
        for mean, parameter in zip(self.average.parameters(), self.model.parameters(), strict=True):
            mean.lerp_(parameter, 1 / span)

    @torch.no_grad()
    def pull_towards(self, weights: Weights, share: float) -> None:
        """Move the model that share of the way to those weights."""
        for name, parameter in self.model.arrays.items():
            parameter.lerp_(torch.tensor(weights.arrays[name], dtype=torch.float32), share)

    @torch.no_grad()
    def validate(self, batches: Iterable[Batch]) -> dict[str, float]:
        """The mean losses of the averaged weights."""
        memory: Memory = {}
        values = defaultdict(list)
        for batch in batches:
            terms, memory = self._terms(self.average, batch, memory, self._losses)
            for name, term in terms.items():
                values[name].append(term.item())
        return {name: float(np.mean(each)) for name, each in values.items()}

    def _tensors(self) -> list[Tensor]:
        return [*self.model.parameters(), *self.average.parameters(), *self._optimiser.momenta]

    def save_state(self, path: Path) -> None:
        """Write all that is needed to go on without a jolt."""
        state = {"tensors": self._tensors(), "adam": self._optimiser.adam.state_dict(), "steps": self.steps}
        aside = path.with_suffix(".new")
        torch.save(state, aside)
        aside.replace(path)

    @torch.no_grad()
    def load_state(self, path: Path) -> None:
        state = torch.load(path, weights_only=True)
        for ours, stored in zip(self._tensors(), state["tensors"], strict=True):
            ours.copy_(stored)
        self._optimiser.adam.load_state_dict(state["adam"])
        self.steps = state["steps"]
