"""Train an estimator for a given time. Run it again to go on from WEIGHTS.

WEIGHTS is a running average, and is written every few minutes. The optimiser's state goes beside it, in a .state file.
Without that file, training goes on from the weights alone.
"""

from __future__ import annotations

import argparse
import time
from collections import defaultdict
from itertools import islice
from pathlib import Path

import numpy as np

from kaldi_robust.estimator.training.banks import load_banks
from kaldi_robust.estimator.training.batches import batches
from kaldi_robust.estimator.training.layouts import usual_description
from kaldi_robust.estimator.training.listener import BUILTIN, frozen_listener
from kaldi_robust.estimator.training.losses import Losses
from kaldi_robust.estimator.training.model import new_weights
from kaldi_robust.estimator.training.scenes import Mixer
from kaldi_robust.estimator.training.sources import Sources
from kaldi_robust.estimator.training.trainer import Trainer, keep_freed_memory, total, using_threads
from kaldi_robust.estimator.weights import load_weights

ROWS = 12
WARM_UP_STEPS, AVERAGE_STEPS = 100, 400
CHECK_SEED, CHECK_BATCHES = 2**31, 16


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("banks", type=Path, metavar="BANKS")
    parser.add_argument("weights", type=Path, metavar="WEIGHTS")
    parser.add_argument("--minutes", type=float, default=60, help="of processor time, so a pause costs nothing")
    parser.add_argument("--rate", type=float, default=2.5e-3)
    parser.add_argument("--decay", type=float, default=0, help="the share of the time in which the rate falls to 0")
    parser.add_argument("--width", type=float, default=1, help="of a new network, against the built-in one")
    parser.add_argument("--listener", type=Path, default=BUILTIN)
    parser.add_argument("--save-minutes", type=float, default=10)
    parser.add_argument("--threads", type=int, default=1)
    return parser.parse_args()


def line(terms: dict[str, float]) -> str:
    return f"{total(terms):.4f} = " + " ".join(f"{name} {value:.4f}" for name, value in terms.items())


def train(args: argparse.Namespace) -> None:
    resumed, state = args.weights.exists(), args.weights.with_suffix(".state")
    weights = load_weights(args.weights) if resumed else new_weights(usual_description(args.width))
    before, steps_before = weights.notes.get("minutes", 0), weights.notes.get("steps", 0)
    banks, bands = load_banks(args.banks), weights.description.bands
    trainer = Trainer(weights, Losses(weights.description, frozen_listener(args.listener)), AVERAGE_STEPS)
    if resumed and state.exists():
        trainer.load_state(state)

    def seeded(seed: int):
        return batches([Mixer(Sources(banks, np.random.default_rng(seed)), bands)] * ROWS)

    check = list(islice(seeded(CHECK_SEED), CHECK_BATCHES))
    start, saved, minutes, log = time.process_time(), 0.0, 0.0, defaultdict(list)
    for step, batch in enumerate(seeded(steps_before), 1):
        share = min((trainer.steps + 1) / WARM_UP_STEPS, 1, (1 - minutes / args.minutes) / max(args.decay, 1e-9))
        for name, value in trainer.step(batch, args.rate * share).items():
            log[name].append(value)
        minutes = (time.process_time() - start) / 60
        if minutes - saved > args.save_minutes or minutes >= args.minutes:
            notes = {**weights.notes, "minutes": round(before + minutes, 1), "steps": steps_before + step}
            trainer.save_state(state)
            trainer.average.weights(notes).save(args.weights)
            recent = total({name: float(np.mean(values)) for name, values in log.items()})
            progress = f"{notes['minutes']} minutes, step {notes['steps']}: recent {recent:.4f}"
            print(f"{progress}, fixed scenes {line(trainer.validate(check))}", flush=True)
            saved, log = minutes, defaultdict(list)
        if minutes >= args.minutes:
            break


if __name__ == "__main__":
    keep_freed_memory()
    with using_threads((given := arguments()).threads):
        train(given)
