"""Training from given weights, for a given time, with the best of them saved on the way."""

from __future__ import annotations

import time
from itertools import islice
from typing import NamedTuple

from kaldi_robust import progress
from kaldi_robust.corpus.finding import Note
from kaldi_robust.corpus.material import Material
from kaldi_robust.estimator.training.adaptation.scenes import mixers
from kaldi_robust.estimator.training.anchoring import Anchored
from kaldi_robust.estimator.training.batches import batches
from kaldi_robust.estimator.training.listener import frozen_listener
from kaldi_robust.estimator.training.losses import Losses
from kaldi_robust.estimator.training.trainer import Trainer, total
from kaldi_robust.estimator.weights import Weights

OWN_ROWS, GENERAL_ROWS = 5, 3
RATE, WARM_UP_STEPS, AVERAGE_STEPS = 6e-4, 20, 100
PULL = 0.002
"""Each step takes the weights this share of the way back to the starting ones, which have met many more voices."""

_CHECK_SEED, _CHECK_BATCHES, _CHECK_SECONDS = 2**31, 6, 90
_GENERAL_WEIGHT = 0.3  # in the choice of the best weights


class Errors(NamedTuple):
    """The loss of training, on scenes of the speech and the noise that are held out."""

    own: float
    general: float

    @property
    def cost(self) -> float:
        return self.own + _GENERAL_WEIGHT * self.general


def learn(
    start: Weights, earlier: Weights | None, material: Material, path: str, deadline: float, note: Note
) -> tuple[Errors, Errors]:
    """Go on from `earlier`, if there are such. It returns the errors of `start`, and of the weights at `path`."""
    bands, losses = start.description.bands, Losses(start.description, frozen_listener())
    held_out = mixers(material, bands, True, _CHECK_SEED)
    checks = [list(islice(batches([mixer] * OWN_ROWS * 2), _CHECK_BATCHES)) for mixer in held_out]
    steps_before = earlier.notes["adapted"]["steps"] if earlier else 0

    def errors(trainer: Trainer) -> Errors:
        return Errors(*(total(trainer.validate(check)) for check in checks))

    def save(trainer: Trainer, after: Errors) -> None:
        record = {"steps": steps_before + trainer.steps, "before": before._asdict(), "after": after._asdict()}
        trainer.average.weights({**start.notes, "adapted": {**material.origin, **record}}).save(path)

    began = time.monotonic()
    before = best = errors(trainer := Trainer(start, losses, AVERAGE_STEPS))
    end = deadline - (time.monotonic() - began)  # which leaves time for the last check
    if earlier:
        best = errors(trainer := Trainer(earlier, losses, AVERAGE_STEPS))
    own, general = mixers(material, bands, False, steps_before)
    anchored = Anchored(start, losses, OWN_ROWS)
    due, saved = time.monotonic() + _CHECK_SECONDS, earlier is not None
    for batch in batches([own] * OWN_ROWS + [general] * GENERAL_ROWS):
        trainer.step(batch, RATE * min((trainer.steps + 1) / WARM_UP_STEPS, 1), anchored)
        trainer.pull_towards(start, PULL)
        progress.report("Seconds", int((now := time.monotonic()) - began), int(deadline - began))
        if now >= (due if due + _CHECK_SECONDS / 2 < end else end):
            if (latest := errors(trainer)).cost < best.cost:
                save(trainer, best := latest)
                saved = True
            note(f"Step {steps_before + trainer.steps}: the error in your noise is {latest.own:.3f}")
            if (due := time.monotonic() + _CHECK_SECONDS) - _CHECK_SECONDS >= end:
                break
    if not saved:
        save(Trainer(start, losses, AVERAGE_STEPS), before)
    return before, best
