"""Training from given weights, for a given time, with the best of them saved on the way."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from itertools import islice
from typing import NamedTuple

from kaldi_robust import progress
from kaldi_robust.estimator.training.adaptation.material import Material
from kaldi_robust.estimator.training.adaptation.scenes import mixers
from kaldi_robust.estimator.training.anchoring import Anchored
from kaldi_robust.estimator.training.batches import batches
from kaldi_robust.estimator.training.losses import Losses
from kaldi_robust.estimator.training.phone_classifier import frozen_classifier
from kaldi_robust.estimator.training.trainer import Trainer, total
from kaldi_robust.estimator.weights import Weights

_OWN_ROWS = 5
_GENERAL_ROWS = 3
_LEARNING_RATE = 6e-4
_WARM_UP_STEPS = 20
_AVERAGE_STEPS = 100
_PULL = 0.002
"""Each step takes the weights this share of the way back to the starting ones, which have met many more voices."""

_CHECK_SEED = 2**31
_CHECK_ROWS = 10
_CHECK_BATCHES = 6
_SECONDS_BETWEEN_CHECKS = 90
_GENERAL_WEIGHT = 0.3  # in the choice of the best weights


class Errors(NamedTuple):
    """The loss of training, on scenes of the speech and the noise that are held out."""

    own: float
    """In the user's noise."""
    general: float
    """In all other conditions."""

    @property
    def cost(self) -> float:
        return self.own + _GENERAL_WEIGHT * self.general


class _Check:
    """Fixed scenes of the audio that is held out, on which weights are compared."""

    def __init__(self, material: Material, start: Weights) -> None:
        own, general = mixers(material, start.description.bands, held_out=True, seed=_CHECK_SEED)
        self._own = list(islice(batches([own] * _CHECK_ROWS), _CHECK_BATCHES))
        self._general = list(islice(batches([general] * _CHECK_ROWS), _CHECK_BATCHES))

    def errors(self, trainer: Trainer) -> Errors:
        return Errors(total(trainer.validate(self._own)), total(trainer.validate(self._general)))


def _next_check(now: float, end: float) -> float:
    """When to check again. A check that would fall shortly before the last one is left out."""
    due = now + _SECONDS_BETWEEN_CHECKS
    return due if due + _SECONDS_BETWEEN_CHECKS / 2 < end else end


def learn(
    start: Weights,
    material: Material,
    path: str,
    *,
    earlier: Weights | None,
    origin: Mapping[str, str | float],
    deadline: float,
    note: Callable[[str], None],
) -> tuple[Errors, Errors]:
    """Adapt `start` until the `deadline` of `time.monotonic`, and write the best weights to `path`.

    Training goes on from the `earlier` weights of that file, if there are such. The file records the `origin`.
    The result is the errors of `start`, and those of the weights in the file.
    """
    losses = Losses(start.description, frozen_classifier())
    check = _Check(material, start)
    steps_before = earlier.notes["adapted"]["steps"] if earlier else 0

    began = time.monotonic()
    untrained = Trainer(start, losses, _AVERAGE_STEPS)
    before = check.errors(untrained)
    check_seconds = time.monotonic() - began
    end = deadline - check_seconds  # which leaves time for the last check

    def save(trainer: Trainer, after: Errors) -> None:
        record = {"steps": steps_before + trainer.steps, "before": before._asdict(), "after": after._asdict()}
        trainer.average.weights({**start.notes, "adapted": {**origin, **record}}).save(path)

    trainer = Trainer(earlier or start, losses, _AVERAGE_STEPS)
    best = check.errors(trainer) if earlier else before
    saved = earlier is not None
    own, general = mixers(material, start.description.bands, held_out=False, seed=steps_before)
    anchored = Anchored(start, losses, _OWN_ROWS)
    due = _next_check(time.monotonic(), end)
    for batch in batches([own] * _OWN_ROWS + [general] * _GENERAL_ROWS):
        warm_up = min((trainer.steps + 1) / _WARM_UP_STEPS, 1)
        trainer.step(batch, _LEARNING_RATE * warm_up, anchored)
        trainer.pull_towards(start, _PULL)
        now = time.monotonic()
        progress.report("Seconds", int(now - began), int(deadline - began))
        if now < due:
            continue
        latest = check.errors(trainer)
        if latest.cost < best.cost:
            best = latest
            save(trainer, best)
            saved = True
        note(f"Step {steps_before + trainer.steps}: the error in your noise is {latest.own:.3f}")
        now = time.monotonic()
        if now >= end:
            break
        due = _next_check(now, end)
    if not saved:
        save(untrained, before)
    return before, best
