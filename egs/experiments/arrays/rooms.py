"""Write data directories of a talker and some noises in simulated rooms, as arrays of microphones hear them.

Usage: python -m egs.experiments.arrays.rooms CLEAN_DIR NOISE... OUT_DIR      (needs pyroomacoustics)

Each speaker of CLEAN_DIR gets a room of their own. The noises play from three places, at 10 dB under the speech.
"""

from __future__ import annotations

import sys
import zlib
from pathlib import Path

import numpy as np
import pyroomacoustics as pra
import soundfile
from scipy import signal

import kaldi_robust as kr
from kaldi_robust.comparison.noises import find_noise
from kaldi_robust.simulate.mixing import at_ratio

RATE, SNR, HISS = 16000, 10, 38
WALK_STEPS, WALK_METRES = 24, 1.2


def circle(count: int, radius: float) -> np.ndarray:
    angles = 2 * np.pi * np.arange(count) / count
    return radius * np.array([np.cos(angles), np.sin(angles), 0 * angles])


ARRAYS = {"two": circle(2, 0.06), "four": circle(4, 0.05), "eight": circle(8, 0.1), "apart": circle(4, 0.7)}
ARRAYS |= {"walking": ARRAYS["four"], "turns": ARRAYS["four"]}


def responses(rng: np.random.Generator, name: str) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """(taps, microphones) from each place of the talker, and from each place of a noise."""
    size = rng.uniform([5, 4.5, 2.6], [8, 6, 3.4])
    absorption, order = pra.inverse_sabine(rng.uniform(0.35, 0.6), size)
    room = pra.ShoeBox(size, RATE, materials=pra.Material(absorption), max_order=order, use_rand_ism=True)
    centre = np.array([1.4, size[1] / 2 + rng.uniform(-0.5, 0.5), 1.0])
    room.add_microphone_array(centre[:, None] + ARRAYS[name])
    talker = centre + np.array([rng.uniform(1.3, 2.6), rng.uniform(-0.3, 0.3), 0.5])
    steps = {"walking": np.linspace(-WALK_METRES / 2, WALK_METRES / 2, WALK_STEPS), "turns": [-1.2, 1.2]}.get(name, [0])
    for place in [*(talker + np.array([0, step, 0]) for step in steps), *rng.uniform(0.4, size - 0.4, (3, 3))]:
        room.add_source(place)
    room.compute_rir()
    taps = np.array([[np.pad(each, (0, RATE))[:RATE] for each in microphone] for microphone in room.rir])
    return list(taps.transpose(1, 2, 0)[:-3]), list(taps.transpose(1, 2, 0)[-3:])


def heard(x: np.ndarray, places: list[np.ndarray], name: str) -> np.ndarray:
    """A walk goes to and fro at 0.3 m/s, and turns change every 2.5 s."""
    seconds = np.arange(len(x)) / RATE
    along = np.abs(seconds / 4 % 2 - 1) if name == "walking" else (seconds // 2.5 % 2)
    shares = (np.maximum(1 - np.abs(along * (len(places) - 1) - n), 0) for n in range(len(places)))
    y = sum(
        signal.fftconvolve((x * share)[:, None], place, axes=0) for share, place in zip(shares, places, strict=True)
    )
    return y[np.argmax(np.abs(places[0][:, 0]) > 0.3 * np.abs(places[0][:, 0]).max()) :][: len(x)]


def main(clean: Path, noises: list[str], out: Path) -> None:
    audio = dict(line.split(None, 1) for line in (clean / "wav.scp").read_text().splitlines())
    for name in ARRAYS:
        (folder := out / name).mkdir(parents=True, exist_ok=True)
        for speaker, *keys in map(str.split, (clean / "spk2utt").read_text().splitlines()):
            rng = np.random.default_rng(zlib.crc32(speaker.encode()))
            np.random.seed(rng.integers(2**31))
            talker, others = responses(rng, name)
            speech = [path for key, path in audio.items() if key not in keys]
            for key in keys:
                x = kr.read_audio(audio[key])[0].astype(float)
                sounds = (find_noise(rng.choice(noises)).draw(len(x) + RATE, RATE, speech.copy, rng) for _ in others)
                noise = sum(heard(n / n.std(), [place], "")[RATE:] for n, place in zip(sounds, others, strict=True))
                y = heard(x, talker, name)
                y = y + at_ratio(noise, y, SNR) + at_ratio(rng.normal(size=y.shape), y, HISS)
                soundfile.write(folder / f"{key}.wav", 0.5 * y / np.abs(y).max(), RATE)
        (folder / "wav.scp").write_text("".join(f"{key} {folder / key}.wav\n" for key in audio))
        for table in ("text", "spk2utt"):
            (folder / table).write_bytes((clean / table).read_bytes())


if __name__ == "__main__":
    if len(sys.argv) < 4:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2:-1], Path(sys.argv[-1]).resolve())
