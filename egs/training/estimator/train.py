"""Train the estimator for a given time, on one core. Run it again to go on from WEIGHTS.

The listener's loss is added if BANKS has listener.pt. WEIGHTS is written every few minutes, as a running average.
"""

from __future__ import annotations

import argparse
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import torch
from analysis import mel_matrix
from listener import MEL_FLOOR, Listener
from mixing import Batch, Mixer
from network import DELAY, MEMORY, Estimator, State, load_weights, save_weights
from optimiser import Optimiser
from torch import Tensor
from torch.nn import functional

ROWS = 12
CARRIED = 3  # rows that start from the last batch's memory, so that it stays sound on long recordings
SAVE_SECONDS = 180
LOSS_WEIGHTS = {"mel": 0.5, "spectrum": 20.0, "posteriors": 0.8, "hidden": 1.5}
LEFT_IN = 0.003  # of the input. What a pause held below that cannot be known, and guessing it would swamp the loss.
MEL = torch.from_numpy(mel_matrix())


def losses(model: Estimator, listener: Listener | None, batch: Batch, state: State) -> tuple[dict[str, Tensor], State]:
    inputs, *rest = map(torch.from_numpy, batch)
    gains, fills, state = model(inputs, state)
    gains, fills = gains[:, DELAY:], fills[:, DELAY:]
    levels, heard, whole, passed = (x[:, :-DELAY] for x in rest)
    # Audio gets the gains alone, so they must be right without the fill.
    scale = passed.mean((1, 2), keepdim=True)
    terms = {"spectrum": functional.mse_loss((gains + 1e-6).sqrt() * (heard / scale) ** 0.25, (passed / scale) ** 0.25)}
    estimate = ((gains**2 + LEFT_IN) * heard + fills.exp() * levels[:, :, None] * (heard > 0)) @ MEL
    target = (whole + LEFT_IN * heard) @ MEL
    floor = MEL_FLOOR * target.mean((1, 2), keepdim=True)
    estimate, target = (estimate + floor).log(), (target + floor).log()
    terms["mel"] = functional.smooth_l1_loss(estimate, target, beta=0.5)
    if listener:
        (posteriors, hidden), (wanted, wanted_hidden) = listener(estimate), listener(target)
        terms["posteriors"] = (wanted.exp() * (wanted - posteriors)).sum(1).mean()
        pairs = zip(hidden[::2], wanted_hidden[::2], strict=True)
        terms["hidden"] = torch.stack([functional.l1_loss(a, b) / b.mean() for a, b in pairs]).mean()
    return terms, state


def frozen_listener(path: Path) -> Listener | None:
    if not path.exists():
        return None
    listener = Listener().eval().requires_grad_(False)
    listener.load_state_dict(torch.load(path))
    return listener


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("banks", type=Path, metavar="BANKS")
    parser.add_argument("weights", type=Path, metavar="WEIGHTS")
    parser.add_argument("--minutes", type=float, default=60, help="of processor time, so a pause costs nothing")
    parser.add_argument("--rate", type=float, default=3e-3)
    parser.add_argument("--decay", type=float, default=0.5, help="the share of the time in which the rate falls to 0")
    args = parser.parse_args()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(0)
    model = Estimator()
    before = load_weights(model, args.weights) if args.weights.exists() else 0.0
    average = torch.optim.swa_utils.AveragedModel(model, multi_avg_fn=torch.optim.swa_utils.get_ema_multi_avg_fn(0.99))
    mixer, listener = Mixer(args.banks, seed=round(60 * before)), frozen_listener(args.banks / "listener.pt")
    optimiser, state = Optimiser(model), (torch.zeros(1, ROWS, MEMORY),) * 2
    carried = (torch.arange(ROWS) < CARRIED)[:, None]
    start, saved, step, minutes, log = time.process_time(), 0.0, 0, 0.0, defaultdict(list)
    while minutes < args.minutes:
        terms, state = losses(model, listener, mixer.batch(ROWS), state)
        state = tuple(part.detach().nan_to_num() * carried for part in state)
        sum(LOSS_WEIGHTS[name] * term for name, term in terms.items()).backward()
        step += 1
        optimiser.step(args.rate * min(step / 50, 1, (1 - minutes / args.minutes) / max(args.decay, 1e-9)))
        average.update_parameters(model)
        for name, term in terms.items():
            log[name].append(term.item())
        minutes = (time.process_time() - start) / 60
        if 60 * (minutes - saved) > SAVE_SECONDS or minutes >= args.minutes:
            save_weights(average.module, args.weights, before + minutes)
            means = "  ".join(f"{name} {np.mean(values):.4f}" for name, values in log.items())
            print(f"{before + minutes:.1f} minutes, step {step}: {means}", flush=True)
            saved, log = minutes, defaultdict(list)


if __name__ == "__main__":
    main()
