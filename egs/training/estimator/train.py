"""Train an estimator for a given time. Run it again to go on from WEIGHTS.

WEIGHTS is a running average, and is written every few minutes. The optimiser's state goes beside it, in a .state file.
Without that file, training goes on from the weights alone.

make_banks.py writes BANKS from LibriSpeech and other public corpora, and its --help names their sources. Training needs
PyTorch, which the extra `train` installs, and SoX for the codec AMR-NB.

    python egs/training/estimator/train.py banks weights.npz --minutes 600 --decay 0.5 --workers 2
"""

from __future__ import annotations

import argparse
import multiprocessing
import os
import time
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

if __name__ == "__main__":  # before the other imports, so that --help needs none of them
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("banks", type=Path, metavar="BANKS")
    parser.add_argument("weights", type=Path, metavar="WEIGHTS")
    parser.add_argument("--minutes", type=float, default=60, help="of all workers' processor time")
    parser.add_argument("--rate", type=float, default=2.5e-3)
    parser.add_argument("--decay", type=float, default=0, help="the share of the time in which the rate falls to 0")
    parser.add_argument("--width", type=float, default=1, help="of a new network, against the built-in one")
    parser.add_argument(
        "--phone-classifier", type=Path, help="from train_phone_classifier.py; by default, the built-in one"
    )
    parser.add_argument("--save-minutes", type=float, default=10)
    parser.add_argument("--workers", type=int, default=1, help="processes, each of which needs a core")
    ARGUMENTS = parser.parse_args()

import numpy as np

from kaldi_robust.estimator.training.banks import load_banks
from kaldi_robust.estimator.training.batches import Batch, Replaying, batches
from kaldi_robust.estimator.training.layouts import usual_description
from kaldi_robust.estimator.training.losses import Losses
from kaldi_robust.estimator.training.machine import keep_freed_memory, using_threads
from kaldi_robust.estimator.training.model import new_weights
from kaldi_robust.estimator.training.phone_classifier import BUILTIN, frozen_classifier
from kaldi_robust.estimator.training.scenes import Mixer
from kaldi_robust.estimator.training.sources import Sources
from kaldi_robust.estimator.training.trainer import Trainer, total
from kaldi_robust.estimator.weights import load_weights

ROWS = 12
WARM_UP_STEPS = 100
AVERAGE_STEPS = 400
CHECK_SEED = 2**31
CHECK_BATCHES = 16


def line(terms: dict[str, float]) -> str:
    return f"{total(terms):.4f} = " + " ".join(f"{name} {value:.4f}" for name, value in terms.items())


class Progress:
    """The processor time and the steps of all workers together."""

    def __init__(self, minutes: float, decay: float) -> None:
        self._done = multiprocessing.Array("d", 2)  # the minutes and the steps
        self._all_minutes = minutes
        self._decay_share = max(decay, 1e-9)

    @property
    def minutes(self) -> float:
        return self._done[0]

    @property
    def steps(self) -> int:
        return round(self._done[1])

    def learn(self, trainer: Trainer, stream: Iterator[Batch], rate: float) -> Iterator[dict[str, float]]:
        """Take a step, and more until the time is used up, and give the losses of each."""
        last = time.process_time()
        share_left = 1.0
        while share_left > 0:
            warm_up = (trainer.steps + 1) / WARM_UP_STEPS
            terms = trainer.step(next(stream), rate * min(warm_up, 1, share_left / self._decay_share))
            now = time.process_time()
            with self._done.get_lock():
                self._done[0] += (now - last) / 60
                self._done[1] += 1
            last = now
            share_left = 1 - self.minutes / self._all_minutes
            yield terms


def train(args: argparse.Namespace) -> None:
    resumed = args.weights.exists()
    state = args.weights.with_suffix(".state")
    weights = load_weights(args.weights) if resumed else new_weights(usual_description(args.width))
    minutes_before = weights.notes.get("minutes", 0)
    steps_before = weights.notes.get("steps", 0)
    banks = load_banks(args.banks)
    classifier = frozen_classifier(args.phone_classifier or BUILTIN)
    trainer = Trainer(weights, Losses(weights.description, classifier), AVERAGE_STEPS)
    if resumed and state.exists():
        trainer.load_state(state)
    progress = Progress(args.minutes, args.decay)
    parent = os.getpid()

    def seeded(*seed: int, kind: type[Mixer] = Replaying) -> Iterator[Batch]:
        mixer = kind(Sources(banks, np.random.default_rng(seed)), weights.description.bands)
        return batches([mixer] * ROWS)

    def assist(worker: int) -> None:
        for _ in progress.learn(trainer, seeded(steps_before, worker), args.rate):
            if os.getppid() != parent:
                break

    def save(recent: list[float]) -> None:
        minutes = round(minutes_before + progress.minutes, 1)
        steps = steps_before + progress.steps
        trainer.save_state(state)
        trainer.average.weights({**weights.notes, "minutes": minutes, "steps": steps}).save(args.weights)
        fixed = line(trainer.validate(check))
        print(f"{minutes} minutes, step {steps}: recent {np.mean(recent):.4f}, fixed scenes {fixed}", flush=True)

    # The workers change the same weights without a lock, as in Niu et al., "Hogwild!". Each has its own optimiser.
    trainer.model.share_memory()
    for worker in range(1, args.workers):
        multiprocessing.get_context("fork").Process(target=assist, args=(worker,), daemon=True).start()
    check = list(islice(seeded(CHECK_SEED, kind=Mixer), CHECK_BATCHES))
    minutes_at_save = 0.0
    recent = []
    for terms in progress.learn(trainer, seeded(steps_before), args.rate):
        recent.append(total(terms))
        if progress.minutes - minutes_at_save > args.save_minutes:
            save(recent)
            minutes_at_save = progress.minutes
            recent = []
    if recent:
        save(recent)


if __name__ == "__main__":
    keep_freed_memory()
    with using_threads(1):
        train(ARGUMENTS)
