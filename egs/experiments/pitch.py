"""Is pitch more accurate behind the estimator? It is held against the pitch of the same speech without noise.

Usage: python -m egs.experiments.pitch CLEAN_DIR NOISY_DIR...

A frame is voiced if the clean speech is loud there and correlates well. An error is a pitch that is over 10% off.
"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np

import kaldi_robust as kr
from egs.benchmarks.harness import print_table

VOICED_NCCF, VOICED_DECIBELS = 0.8, 25


def audio(folder: Path) -> list[np.ndarray]:
    return [kr.read_audio(line.split(None, 1)[1])[0] for line in (folder / "wav.scp").read_text().splitlines()]


def loud(samples: np.ndarray) -> np.ndarray:
    decibels = kr.Fbank(use_energy=True)(samples)[:, 0] * 10 / np.log(10)
    return decibels > decibels.max() - VOICED_DECIBELS


def tracks(signals: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    raw = [kr.Pitch()(x, full_scale=32768)[: kr.Fbank().num_frames(len(x))] for x in signals]
    return np.vstack(raw), np.vstack([kr.ProcessedPitch(delta_pitch_noise_stddev=0).from_pitch(each) for each in raw])


def main(clean: Path, *noisy: Path) -> None:
    truth, wanted = tracks(speech := audio(clean))
    voiced, rows = (truth[:, 0] > VOICED_NCCF) & np.concatenate([*map(loud, speech)]), []
    for folder in (clean, *noisy):
        signals, cells = audio(folder), []
        for raw, feats in (tracks(signals), tracks([kr.enhance(x, 16000) for x in signals])):
            errors = np.abs(raw[voiced, 1] / truth[voiced, 1] - 1) > 0.1
            likeness = np.mean(
                [np.corrcoef(ours, theirs)[0, 1] for ours, theirs in zip(feats.T, wanted.T, strict=True)]
            )
            cells.append((f"{100 * errors.mean():.1f}", f"{likeness:.2f}"))
        rows.append((folder.name, *(cell for pair in zip(*cells, strict=True) for cell in pair)))
    print_table(("Set", "Errors, plain", "Errors, robust", "Correlation, plain", "Correlation, robust"), rows)


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    main(*map(Path, sys.argv[1:]))
