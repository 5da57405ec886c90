"""Train the listener on the phones that align.py found, in clean, degraded and partly cleaned speech.

A listener that had heard only clean speech would mind noise that real recognisers bear.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
import torch
from torch.nn import functional

from kaldi_robust.estimator.bands import USUAL_CENTRES, Bands
from kaldi_robust.estimator.training.banks import load_banks
from kaldi_robust.estimator.training.listener import STRIDE, Listener, log_mel, mel_matrix
from kaldi_robust.estimator.training.optimiser import Optimiser
from kaldi_robust.estimator.training.scenes import FRAMES, LEAD, SHIFT, SIZE, Mixer, draw_plan
from kaldi_robust.estimator.training.sources import Sources
from kaldi_robust.estimator.training.trainer import keep_freed_memory
from kaldi_robust.simulate.channels import colour
from kaldi_robust.simulate.spectra import excerpt, filtered, unit

ROWS, ROW_FRAMES = 24, 300
SCENES_PER_STEP, POOL = 2, 1500  # mixing costs more than learning, so each scene serves several times


def labelled_speech(banks, labels) -> tuple[np.ndarray, np.ndarray]:
    """All samples that have labels, end to end, and a label for each shift of a frame."""
    samples, classes = [], []
    for bank in banks["speech"]:
        for index, name in enumerate(bank.names):
            if name in labels:
                found = labels[name][: len(bank.recording(index)) // SHIFT]
                samples.append(bank.recording(index)[: len(found) * SHIFT])
                classes.append(found)
    return np.concatenate(samples), np.concatenate(classes)


def example(mixer: Mixer, samples: np.ndarray, classes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What was heard and what was said, as (2, frames, bands), and the labels."""
    rng, lead = mixer.rng, -(-LEAD // SHIFT)
    first = int(rng.integers(lead, len(classes) - FRAMES - 3))
    speech = unit(filtered(excerpt(samples, first * SHIFT - LEAD, SIZE), colour(rng, 3, SIZE)))
    scene = mixer.scene(draw_plan(rng)._replace(speechless=False), speech)
    return np.stack([scene.heard, scene.whole]) / scene.scale[:, None], classes[first : first + FRAMES]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("banks", type=Path, metavar="BANKS")
    parser.add_argument("labels", type=Path, metavar="LABELS")
    parser.add_argument("listener", type=Path, metavar="LISTENER", help="an .npz file to write")
    parser.add_argument("--steps", type=int, default=2500)
    parser.add_argument("--threads", type=int, default=1)
    arguments = parser.parse_args()
    keep_freed_memory()
    torch.set_num_threads(arguments.threads)
    torch.set_flush_denormal(True)
    torch.manual_seed(0)
    banks, rng, bands = load_banks(arguments.banks), np.random.default_rng(0), Bands(USUAL_CENTRES)
    mixer, speech = Mixer(Sources(banks, rng), bands), labelled_speech(banks, dict(np.load(arguments.labels)))
    mels = torch.stack([mel_matrix(bands, warp=warp) for warp in np.geomspace(0.86, 1.18, 21)])
    model, recent, pool = Listener(), [], [example(mixer, *speech) for _ in range(100)]
    optimiser = Optimiser(model)
    for step in range(arguments.steps):
        pool = pool[-POOL:] + [example(mixer, *speech) for _ in range(SCENES_PER_STEP)]
        chosen = [(pool[rng.integers(len(pool))], rng.integers(FRAMES - ROW_FRAMES)) for _ in range(ROWS)]
        heard, whole = np.stack([powers[:, at : at + ROW_FRAMES] for (powers, _), at in chosen], 1)
        truth = np.stack([labels[at : at + ROW_FRAMES : STRIDE] for (_, labels), at in chosen])
        left = (10 ** rng.uniform(-3.5, 0.7, (ROWS, 1, 1))).clip(0, 1).astype(np.float32)
        energies = log_mel(
            torch.from_numpy(left * heard + (1 - left) * whole), mels[rng.integers(len(mels), size=ROWS)]
        )
        posteriors, _ = model(energies + 0.2 * torch.randn_like(energies))
        loss = functional.nll_loss(posteriors, torch.from_numpy(truth).long())
        loss.backward()
        optimiser.step(5e-3 * min((step + 1) / 50, 1 - step / arguments.steps))
        recent.append(loss.item())
        if step % 250 == 249:
            print(f"step {step + 1}: cross-entropy {np.mean(recent[-250:]):.3f}", flush=True)
    model.save(arguments.listener)


if __name__ == "__main__":
    main()
