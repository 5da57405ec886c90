"""Does a recogniser lose words to `segment`? It hears whole calls with music on hold, cut in several ways.

Usage: python -m egs.experiments.panel.long_calls TURNS_DIR MUSIC MODEL

The keys of TURNS_DIR are SPEAKER-CALL-TIME. Each speaker's turns are joined with pauses of 1 to 5 s, and a fifth of the
pauses have 10 to 40 s of MUSIC, as loud as the speech. MODEL is a Hugging Face model.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from itertools import groupby, pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import soundfile
from scipy import signal

import kaldi_robust as kr
from egs.an4.local.degrade import table
from egs.benchmarks.harness import print_table
from kaldi_robust.comparison.hub import HubRecognizer
from kaldi_robust.comparison.normalizing import Normalizer
from kaldi_robust.comparison.scoring import Errors
from kaldi_robust.simulate.mixing import at_ratio

RATE, HISS_DB = 8000, 45

Spans = list[tuple[float, float]]


def read(path: str) -> np.ndarray:
    samples, rate = soundfile.read(path, always_2d=True)
    return signal.resample_poly(samples.mean(axis=1), RATE, rate)


def long_call(turns: list[np.ndarray], music: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, Spans]:
    """The samples, and the seconds at which each turn starts and ends."""
    speech, parts, spans = np.concatenate(turns), [], []
    for turn in turns:
        parts.append(np.zeros(int(RATE * rng.uniform(1, 5))))
        if rng.random() < 0.2:
            hold = np.resize(np.roll(music, -rng.integers(len(music))), int(RATE * rng.uniform(10, 40)))
            parts += [at_ratio(hold, speech, 0), np.zeros(int(RATE * rng.uniform(0, 1)))]
        start = sum(map(len, parts))
        parts.append(turn)
        spans.append((start / RATE, (start + len(turn)) / RATE))
    call = np.concatenate(parts)
    return (call + at_ratio(rng.normal(size=len(call)), speech, HISS_DB)).clip(-1, 1), spans


CUTS: dict[str, Callable[[np.ndarray, Spans], Spans]] = {
    "The true turns": lambda _, turns: turns,
    "`segment`": lambda call, _: kr.segment(call, RATE),
    "Every 30 s": lambda call, _: list(pairwise(range(0, len(call) // RATE + 30, 30))),
}


def transcript(recognizer: HubRecognizer, call: np.ndarray, spans: Spans) -> str:
    with TemporaryDirectory() as name:
        folder = Path(name)
        for n, (start, end) in enumerate(spans):
            soundfile.write(folder / f"{n}.wav", call[int(start * RATE) : int(end * RATE)], RATE)
        (folder / "wav.scp").write_text("".join(f"{n} {folder}/{n}.wav\n" for n in range(len(spans))))
        return " ".join(text for _, text in recognizer.hear(folder, folder, ())) if spans else ""


def main(source: str, music_file: str, model: str) -> None:
    paths, texts = table(Path(source, "wav.scp")), table(Path(source, "text"))
    music = signal.fftconvolve(read(music_file), signal.firwin(101, [300, 3400], pass_zero=False, fs=RATE), "same")
    rng, calls = np.random.default_rng(0), []
    for _, group in groupby(paths, lambda key: key.split("-")[0]):
        keys = list(group)
        calls.append((*long_call([read(paths[key]) for key in keys], music, rng), " ".join(map(texts.get, keys))))
    recognizer, normalize, rows = HubRecognizer(model, "en"), Normalizer("english", "en", False), []
    for name, cut in CUTS.items():
        errors = words = seconds = 0
        for call, turns, text in calls:
            spans = cut(call, turns)
            said, heard = normalize([text, transcript(recognizer, call, spans)], Path())
            errors, words = errors + sum(Errors.of(said, heard)[:3]), words + len(said)
            seconds += sum(min(end, len(call) / RATE) - start for start, end in spans)
        rows.append((name, f"{seconds / 60:.1f}", f"{100 * errors / words:.1f}"))
    print_table(("Cuts", "Minutes kept", "Word error rate"), rows)


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    main(*sys.argv[1:])
