"""Write data directories of speakers, noises and rooms that training never hears.

Usage: held_out.py SPEECH NOISES ROOMS OUT_DIR

SPEECH has speakers in LibriSpeech's layout. Each folder or file in NOISES gives one condition at 5 dB. White noise,
babble of the speakers themselves, buzz, clipping, two telephones, and two far microphones in ROOMS are added.
"""

from __future__ import annotations

import sys
import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np
import soundfile
from make_banks import audio_files, read
from scipy import signal

from kaldi_robust.simulate.codecs import CODECS, coded
from kaldi_robust.simulate.mixing import at_ratio
from kaldi_robust.simulate.noises import buzz
from kaldi_robust.simulate.spectra import RATE

UTTERANCES = 7  # of each speaker

Rng = np.random.Generator
Degrade = Callable[[np.ndarray, Rng], np.ndarray]


def noisy(noises: list[np.ndarray] | None, snr: float, voices: int = 1) -> Degrade:
    def stretch(length: int, rng: Rng) -> np.ndarray:
        x = noises[rng.integers(len(noises))] if noises else rng.standard_normal(length)
        x = np.resize(np.roll(x, -rng.integers(len(x))), length)
        return x / (x.std() + 1e-9)

    def degrade(x: np.ndarray, rng: Rng) -> np.ndarray:
        noise = sum(stretch(len(x), rng) for _ in range(voices))
        return x + at_ratio(noise, x, snr)

    return degrade


def filtered(responses: list[np.ndarray]) -> Degrade:
    def degrade(x: np.ndarray, rng: Rng) -> np.ndarray:
        response = responses[rng.integers(len(responses))]
        y = signal.fftconvolve(x, response)[np.abs(response).argmax() :][: len(x)]
        return noisy(None, 30)(y * x.std() / y.std(), rng)

    return degrade


def main(speech: Path, noises: Path, rooms: Path, out: Path) -> None:
    speakers = {folder.name: audio_files(folder) for folder in sorted(speech.iterdir())}
    lists = {path for files in speakers.values() for file in files for path in file.parent.glob("*.trans.txt")}
    texts = dict(line.split(" ", 1) for path in lists for line in path.read_text().splitlines())
    others = [read(file) for files in speakers.values() for file in files[UTTERANCES:]]
    room = filtered([read(file) for file in audio_files(rooms)])
    recorded = [read(file) for file in audio_files(noises)]
    amr = next(codec for codec in CODECS if codec.name == "AMR-NB")
    conditions: dict[str, Degrade] = {
        "clean": lambda x, _: x,
        "white10": noisy(None, 10),
        "babble5": noisy(others, 5, voices=10),
        "far": lambda x, rng: noisy(others, 15, voices=10)(room(x, rng), rng),
        "meeting": lambda x, rng: noisy(recorded, 10, voices=3)(room(x, rng), rng),
        "buzz5": lambda x, rng: x + at_ratio(buzz(rng, len(x)), x, 5),
        "clipped": lambda x, _: x.clip(-0.1 * x.max(), 0.1 * x.max()),
        "mobile": lambda x, rng: coded(rng, noisy(recorded, 15)(x, rng), amr),
        "telephone": filtered([signal.firwin(101, [280, 3500], pass_zero=False, fs=RATE)]),
    }
    for source in sorted(noises.iterdir()):
        conditions[f"{source.stem}5"] = noisy([read(file) for file in audio_files(source) or [source]], 5)
    chosen = {speaker: files[:UTTERANCES] for speaker, files in speakers.items()}
    files = {file.stem: file for files in chosen.values() for file in files}
    for name, degrade in conditions.items():
        (folder := out / name).mkdir(parents=True, exist_ok=True)
        for key, file in files.items():
            y = degrade(read(file), np.random.default_rng(zlib.crc32(f"{name} {key}".encode())))
            soundfile.write(folder / f"{key}.wav", y / max(1, 1.01 * np.abs(y).max()), RATE)
        (folder / "wav.scp").write_text("".join(f"{key} {folder / key}.wav\n" for key in files))
        (folder / "text").write_text("".join(f"{key} {texts[key]}\n" for key in files))
        (folder / "spk2utt").write_text("".join(f"{s} {' '.join(f.stem for f in chosen[s])}\n" for s in chosen))


if __name__ == "__main__":
    if len(sys.argv) != 5:
        sys.exit(__doc__)
    main(*(Path(word).resolve() for word in sys.argv[1:]))
