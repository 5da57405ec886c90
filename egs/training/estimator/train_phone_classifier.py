"""Train the phone classifier on the phones that align.py found, in clean, degraded and partly cleaned speech.

A classifier that was trained only on clean speech would mind noise that real recognisers bear.

make_banks.py writes BANKS, and align.py writes LABELS, both from LibriSpeech's train-clean-5 (openslr.org/31). It needs
PyTorch, which the extra `train` installs.

    python egs/training/estimator/train_phone_classifier.py banks labels.npz classifier.npz --steps 2000
"""

from __future__ import annotations

import argparse
import math
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

if __name__ == "__main__":  # before the other imports, so that --help needs none of them
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("banks", type=Path, metavar="BANKS")
    parser.add_argument("labels", type=Path, metavar="LABELS")
    parser.add_argument("classifier", type=Path, metavar="CLASSIFIER", help="an .npz file to write")
    parser.add_argument("--steps", type=int, default=2500)
    parser.add_argument("--threads", type=int, default=1)
    ARGUMENTS = parser.parse_args()

import numpy as np
import torch
from torch.nn import functional

from kaldi_robust.estimator.bands import USUAL_CENTRES, Bands
from kaldi_robust.estimator.training.banks import Banks, load_banks
from kaldi_robust.estimator.training.machine import keep_freed_memory, using_threads
from kaldi_robust.estimator.training.optimiser import Optimiser
from kaldi_robust.estimator.training.phone_classifier import STRIDE, PhoneClassifier, log_mel, mel_matrix
from kaldi_robust.estimator.training.plans import draw_plan
from kaldi_robust.estimator.training.scenes import FRAMES, LEAD_SAMPLES, SCENE_SAMPLES, SHIFT_SAMPLES, Mixer
from kaldi_robust.estimator.training.sources import Sources
from kaldi_robust.simulate.channels import recoloured
from kaldi_robust.simulate.draws import Rng
from kaldi_robust.simulate.excerpts import excerpt
from kaldi_robust.simulate.mixing import at_unit_power

ROWS = 24
ROW_FRAMES = 300
# Mixing costs more than learning, so each scene stays in a pool and serves several times.
FIRST_SCENES = 100
SCENES_PER_STEP = 2
POOL_SCENES = 1500
WARPS = np.geomspace(0.86, 1.18, 21)
JITTER = 0.2  # the deviation of the noise that is added to the log energies
LEARNING_RATE = 5e-3
WARM_UP_STEPS = 50
STEPS_PER_REPORT = 250


class Example(NamedTuple):
    """The (frames, bands) powers of degraded speech and of the same speech whole, and the class of each frame."""

    mixture: np.ndarray
    whole: np.ndarray
    classes: np.ndarray


def labelled_speech(banks: Banks, labels: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """All samples that have labels, end to end, and a class for each shift of a frame."""
    samples = []
    classes = []
    for bank in banks["speech"]:
        for index, name in enumerate(bank.names):
            if name in labels:
                recording = bank.recording(index)
                frames = min(len(labels[name]), len(recording) // SHIFT_SAMPLES)
                samples.append(recording[: frames * SHIFT_SAMPLES])
                classes.append(labels[name][:frames])
    return np.concatenate(samples), np.concatenate(classes)


def draw_example(mixer: Mixer, samples: np.ndarray, classes: np.ndarray) -> Example:
    rng = mixer.rng
    lead_frames = math.ceil(LEAD_SAMPLES / SHIFT_SAMPLES)
    first = int(rng.integers(lead_frames, len(classes) - FRAMES - 3))
    speech = excerpt(samples, first * SHIFT_SAMPLES - LEAD_SAMPLES, SCENE_SAMPLES).astype(np.float32)
    speech = at_unit_power(recoloured(rng, speech, decibels=3))
    powers = mixer.scene(draw_plan(rng)._replace(speechless=False), speech).scaled_powers()
    return Example(powers.mixture, powers.whole, classes[first : first + FRAMES])


def draw_batch(pool: list[Example], rng: Rng) -> tuple[torch.Tensor, torch.Tensor]:
    """The (rows, frames, bands) powers of speech that is cleaned to a random degree, and their classes."""
    rows = []
    for _ in range(ROWS):
        example = pool[rng.integers(len(pool))]
        start = rng.integers(FRAMES - ROW_FRAMES)
        rows.append([part[start : start + ROW_FRAMES] for part in example])
    mixture, whole, classes = map(np.stack, zip(*rows, strict=True))
    share_left = (10 ** rng.uniform(-3.5, 0.7, (ROWS, 1, 1))).clip(0, 1).astype(np.float32)
    powers = share_left * mixture + (1 - share_left) * whole
    return torch.from_numpy(powers), torch.from_numpy(classes[:, ::STRIDE]).long()


def train(banks: Banks, labels: Mapping[str, np.ndarray], steps: int) -> PhoneClassifier:
    torch.manual_seed(0)
    rng = np.random.default_rng(0)
    bands = Bands(USUAL_CENTRES)
    mixer = Mixer(Sources(banks, rng), bands)
    samples, all_classes = labelled_speech(banks, labels)
    warped_mels = torch.stack([mel_matrix(bands, warp=warp) for warp in WARPS])
    classifier = PhoneClassifier()
    optimiser = Optimiser(classifier)
    pool = [draw_example(mixer, samples, all_classes) for _ in range(FIRST_SCENES)]
    losses = []
    for step in range(steps):
        pool = pool[-POOL_SCENES:] + [draw_example(mixer, samples, all_classes) for _ in range(SCENES_PER_STEP)]
        powers, classes = draw_batch(pool, rng)
        energies = log_mel(powers, warped_mels[rng.integers(len(WARPS), size=ROWS)])
        log_posteriors, _ = classifier(energies + JITTER * torch.randn_like(energies))
        loss = functional.nll_loss(log_posteriors, classes)
        loss.backward()
        optimiser.step(LEARNING_RATE * min((step + 1) / WARM_UP_STEPS, 1 - step / steps))
        losses.append(loss.item())
        if (step + 1) % STEPS_PER_REPORT == 0:
            print(f"step {step + 1}: cross-entropy {np.mean(losses[-STEPS_PER_REPORT:]):.3f}", flush=True)
    return classifier


def main(arguments: argparse.Namespace) -> None:
    keep_freed_memory()
    with using_threads(arguments.threads):
        classifier = train(load_banks(arguments.banks), dict(np.load(arguments.labels)), arguments.steps)
    classifier.save(arguments.classifier)


if __name__ == "__main__":
    main(ARGUMENTS)
