"""Is pitch more accurate behind the estimator? It is held against the pitch of the same speech without noise.

A frame is voiced if the clean speech is loud there and correlates well. An error is a pitch that is over 10% off.
It needs no further package.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np

import kaldi_robust as kr
from egs.benchmarks.harness import listed_files, print_table
from egs.public_data import AN4, NOISE_HELP, script_parser
from kaldi_robust.comparison.noises import find_noise, mixed
from kaldi_robust.io.tables.maps import read_utt2spk
from kaldi_robust.simulate import RATE
from kaldi_robust.simulate.draws import seeded_by

VOICED_NCCF, VOICED_DECIBELS = 0.8, 25


def in_noise(data: Path, word: str, snr: float) -> list[np.ndarray]:
    """Each utterance of the data directory in that noise."""
    noise = find_noise(word)
    files = listed_files(data / "wav.scp")
    speakers = read_utt2spk(f"ark:{data}/utt2spk")
    signals = []
    for key, path in files.items():
        speech = kr.read_audio(path)[0].astype(float)
        others = [file for other, file in files.items() if speakers[other] != speakers[key]]
        signals.append(mixed(speech, noise.draw(len(speech), RATE, others.copy, seeded_by(key)), snr))
    return signals


def loud(samples: np.ndarray) -> np.ndarray:
    decibels = kr.Fbank(use_energy=True)(samples)[:, 0] * 10 / np.log(10)
    return decibels > decibels.max() - VOICED_DECIBELS


def tracks(signals: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    raw = [kr.Pitch()(x, full_scale=32768)[: kr.Fbank().num_frames(len(x))] for x in signals]
    return np.vstack(raw), np.vstack([kr.ProcessedPitch(delta_pitch_noise_stddev=0).from_pitch(each) for each in raw])


def main() -> None:
    parser = script_parser(__doc__, AN4, "data/an4/clean white pink babble")
    parser.add_argument("data", type=Path, help="a data directory of clean mono files at 16 kHz")
    parser.add_argument("noises", nargs="+", help=NOISE_HELP)
    parser.add_argument("--snr", type=float, default=5, help="in dB (5)")
    arguments = parser.parse_args()
    speech = [kr.read_audio(path)[0] for path in listed_files(arguments.data / "wav.scp").values()]
    truth, wanted = tracks(speech)
    voiced = (truth[:, 0] > VOICED_NCCF) & np.concatenate([*map(loud, speech)])
    sets = {"clean": speech}
    for word in arguments.noises:
        sets[f"{word}, {arguments.snr:g} dB"] = in_noise(arguments.data, word, arguments.snr)
    rows = []
    for name, signals in sets.items():
        cells = []
        for raw, feats in (tracks(signals), tracks([kr.enhance(x, RATE) for x in signals])):
            errors = np.abs(raw[voiced, 1] / truth[voiced, 1] - 1) > 0.1
            likeness = np.mean(
                [np.corrcoef(ours, theirs)[0, 1] for ours, theirs in zip(feats.T, wanted.T, strict=True)]
            )
            cells.append((f"{100 * errors.mean():.1f}", f"{likeness:.2f}"))
        rows.append((name, *(cell for pair in zip(*cells, strict=True) for cell in pair)))
    print_table(("Set", "Errors, plain", "Errors, robust", "Correlation, plain", "Correlation, robust"), rows)


if __name__ == "__main__":
    main()
