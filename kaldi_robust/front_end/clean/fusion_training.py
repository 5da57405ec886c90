"""Training the fusion network on random degradations of clean speech."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.front_end.clean.fusion import BATCH_FRAMES, INPUTS_PER_BAND, FusionInputs
from kaldi_robust.front_end.clean.vts import VtsModel
from kaldi_robust.models.network import Network, Trainer
from kaldi_robust.progress import report
from kaldi_robust.simulate.draws import Rng, chance
from kaldi_robust.simulate.mel_powers import Degrader, MelAnalysis

_HIDDEN = (256, 256, 256)
_LEARNING_RATE = 1.6e-3
_WARM_UP_STEPS = 30
_ROUND_FRAMES = 150_000  # degraded at a time, then shuffled
_SESSION_STRETCHES = (1, 2, 4, 8, 12)
_PAUSE_CHANCE = 0.15  # some sessions get long pauses, so that the output does not depend on the share of silence
_PAUSE_FRAMES = 15
_TINY = 1e-6


class Example(NamedTuple):
    """A stretch of clean training speech."""

    powers: Array
    """Its (frames, bands) mel powers."""
    target: Array
    """Its mean-normalised statics, with deltas and double deltas."""


def _with_pause(example: Example, frames: int) -> Example:
    """The example, followed by that many frames of its quietest moment, played back and forth."""
    span = min(_PAUSE_FRAMES, len(example.powers))
    levels = np.log(example.powers + _TINY).sum(axis=1)
    start = int(np.convolve(levels, np.ones(span), "valid").argmin())
    back_and_forth = np.abs(np.arange(frames) % (2 * span - 1) - span + 1)
    return Example(*(np.concatenate([values, values[start + back_and_forth]]) for values in example))


def _draw_session(speakers: Sequence[Sequence[Example]], rng: Rng) -> list[Example]:
    """Some of one speaker's examples. There may be only one, since noise and channel are harder to estimate then."""
    examples = speakers[int(rng.integers(len(speakers)))]
    order = rng.permutation(len(examples))
    count = rng.choice(_SESSION_STRETCHES)
    session = [examples[index] for index in order[:count]]
    if chance(rng, _PAUSE_CHANCE):
        share = rng.random()
        session = [_with_pause(example, int(share * len(example.target))) for example in session]
    return session


def _degraded_round(
    speakers: Sequence[Sequence[Example]], frames: int, degrade: Degrader, rng: Rng
) -> tuple[list[list[Array]], Array]:
    """Sessions of degraded log mel energies, with at least that many frames, and the target of each frame."""
    sessions = []
    targets = []
    while frames > 0:
        examples = _draw_session(speakers, rng)
        degraded = degrade([example.powers for example in examples])
        sessions.append([np.log(powers + _TINY) for powers in degraded])
        targets += [example.target for example in examples]
        frames -= sum(len(example.target) for example in examples)
    return sessions, np.concatenate(targets)


def _learning_rate(step: int, steps: int) -> float:
    """It rises at first, and falls to zero over the last two thirds of the steps."""
    return _LEARNING_RATE * min((step + 1) / _WARM_UP_STEPS, 1, 1.5 * (1 - step / steps))


def train_fusion(
    speakers: Sequence[Sequence[Example]], model: VtsModel, mel: MelAnalysis, steps: int, rng: Rng
) -> Network:
    """Each step sees frames that were degraded for it alone, so there is no noise to memorise."""
    examples = [example for of_speaker in speakers for example in of_speaker]
    speech = np.concatenate([example.powers / example.powers.mean() for example in examples])
    degrade = Degrader(mel, speech, rng)
    # Training is on targets of unit variance, and the last layer is scaled back at the end.
    scale = np.concatenate([example.target for example in examples]).std(axis=0) + _TINY
    trainer = Trainer(Network.random([INPUTS_PER_BAND * model.gmm.dim, *_HIDDEN, len(scale)], rng))
    step = 0
    while step < steps:
        steps_left = steps - step
        sessions, targets = _degraded_round(speakers, min(_ROUND_FRAMES, steps_left * BATCH_FRAMES), degrade, rng)
        inputs = FusionInputs(sessions, model)
        order = rng.permutation(len(targets))
        for batch in np.array_split(order, len(order) // BATCH_FRAMES)[:steps_left]:
            trainer.step(inputs.of_frames(batch), targets[batch] / scale, _learning_rate(step, steps))
            step += 1
            report("Training the fusion network", step, steps)
    trainer.network.layers[-1] *= scale
    return trainer.network
