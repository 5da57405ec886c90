"""The steps of training, and a running average of the weights that they pass through."""

from __future__ import annotations

import ctypes
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from kaldi_robust.estimator.training.batches import Batch
from kaldi_robust.estimator.training.losses import LOSS_WEIGHTS
from kaldi_robust.estimator.training.model import Memory, Model, Output, carried_on
from kaldi_robust.estimator.training.optimiser import Optimiser
from kaldi_robust.estimator.weights import Weights

Scoring = Callable[[Output, Batch], dict[str, Tensor]]
"""A term that `LOSS_WEIGHTS` does not name counts as it is."""

_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4


def keep_freed_memory() -> None:
    """Tell the C library to reuse large blocks, which makes training faster. It holds for the whole process."""
    with suppress(OSError, AttributeError):
        library = ctypes.CDLL("libc.so.6")
        library.mallopt(_M_MMAP_MAX, 0)
        library.mallopt(_M_TRIM_THRESHOLD, 2**31 - 1)


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    """With 0, one for each core that the process is given. Denormal numbers, which are slow, are flushed to zero."""
    before = torch.get_num_threads()
    torch.set_num_threads(count or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else before))
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_num_threads(before)
        torch.set_flush_denormal(False)


def _has_bfloat16() -> bool:
    """Where the processor has instructions for it, it is about twice as fast. Elsewhere it is far slower."""
    with suppress(OSError):
        return "avx512_bf16" in Path("/proc/cpuinfo").read_text()
    return False


def total(terms: Mapping[str, float]) -> float:
    return sum(LOSS_WEIGHTS.get(name, 1) * term for name, term in terms.items())


class Trainer:
    def __init__(self, weights: Weights, losses: Scoring, average_steps: int) -> None:
        self.model, self.average = Model(weights), Model(weights).requires_grad_(False)
        self.optimiser, self.steps = Optimiser(self.model), 0
        self._losses, self._average_steps, self._bfloat16 = losses, average_steps, _has_bfloat16()
        self._memory: Memory = {}

    def _terms(self, model: Model, batch: Batch, memory: Memory, losses: Scoring) -> tuple[dict[str, Tensor], Memory]:
        with torch.autocast("cpu", torch.bfloat16, self._bfloat16):
            output, memory = model(torch.from_numpy(batch.inputs), carried_on(memory, batch.fresh))
            return losses(output, batch), memory

    def step(self, batch: Batch, rate: float, losses: Scoring | None = None) -> dict[str, float]:
        """Learn from the next batch by the usual losses or by those, and return them."""
        terms, self._memory = self._terms(self.model, batch, self._memory, losses or self._losses)
        torch.stack([LOSS_WEIGHTS.get(name, 1) * term for name, term in terms.items()]).sum().backward()
        self.optimiser.step(rate)
        self.steps += 1
        with torch.no_grad():
            for mean, parameter in zip(self.average.parameters(), self.model.parameters(), strict=True):
                mean.lerp_(parameter, 1 / min(1 + self.steps / 4, self._average_steps))
        return {name: term.item() for name, term in terms.items()}

    @torch.no_grad()
    def pull_towards(self, weights: Weights, share: float) -> None:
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
        return [*self.model.parameters(), *self.average.parameters(), *self.optimiser.momenta]

    def save_state(self, path: Path) -> None:
        """All that is needed to go on without a jolt."""
        state = {"tensors": self._tensors(), "adam": self.optimiser.adam.state_dict(), "steps": self.steps}
        torch.save(state, aside := path.with_suffix(".new"))
        aside.replace(path)

    @torch.no_grad()
    def load_state(self, path: Path) -> None:
        state = torch.load(path, weights_only=True)
        for ours, stored in zip(self._tensors(), state["tensors"], strict=True):
            ours.copy_(stored)
        self.optimiser.adam.load_state_dict(state["adam"])
        self.steps = state["steps"]
