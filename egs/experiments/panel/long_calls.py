"""Does a recogniser lose words to `segment`? It is given whole calls with music on hold, cut in several ways.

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
from typing import NamedTuple

import numpy as np
import soundfile
from scipy import signal

import kaldi_robust as kr
from egs.an4.local.degrade import table
from egs.benchmarks.harness import print_table
from kaldi_robust.comparison.hub import HubRecognizer
from kaldi_robust.comparison.normalizing import Normalizer
from kaldi_robust.comparison.scoring import Errors
from kaldi_robust.simulate.draws import Rng, chance
from kaldi_robust.simulate.excerpts import excerpt, random_start
from kaldi_robust.simulate.mixing import as_loud_as, at_ratio

RATE = 8000
HISS_DB = 45
HOLD_SHARE = 0.2

Spans = list[tuple[float, float]]
"""The seconds at which each of some parts starts and ends."""


class Call(NamedTuple):
    samples: np.ndarray
    turns: Spans
    text: str


def read(path: str) -> np.ndarray:
    samples, rate = soundfile.read(path, always_2d=True)
    return signal.resample_poly(samples.mean(axis=1), RATE, rate)


def long_call(turns: list[np.ndarray], music: np.ndarray, rng: Rng) -> tuple[np.ndarray, Spans]:
    """The samples of the call, and where its turns lie."""

    def duration(least_seconds: float, most_seconds: float) -> int:
        return int(RATE * rng.uniform(least_seconds, most_seconds))

    speech = np.concatenate(turns)
    parts = []
    spans = []
    for turn in turns:
        parts.append(np.zeros(duration(1, 5)))
        if chance(rng, HOLD_SHARE):
            hold = excerpt(music, random_start(rng, music), duration(10, 40))
            parts.append(as_loud_as(hold, speech))
            parts.append(np.zeros(duration(0, 1)))
        start = sum(map(len, parts))
        parts.append(turn)
        spans.append((start / RATE, (start + len(turn)) / RATE))
    call = np.concatenate(parts)
    hiss = at_ratio(rng.normal(size=len(call)), speech, HISS_DB)
    return (call + hiss).clip(-1, 1), spans


def long_calls(source: Path, music_file: str) -> list[Call]:
    """One for each speaker."""
    paths = table(source / "wav.scp")
    texts = table(source / "text")
    telephone = signal.firwin(101, [300, 3400], pass_zero=False, fs=RATE)
    music = signal.fftconvolve(read(music_file), telephone, "same")
    rng = np.random.default_rng(0)
    calls = []
    for _, group in groupby(paths, lambda key: key.split("-")[0]):
        keys = list(group)
        samples, turns = long_call([read(paths[key]) for key in keys], music, rng)
        calls.append(Call(samples, turns, " ".join(texts[key] for key in keys)))
    return calls


CUTS: dict[str, Callable[[Call], Spans]] = {
    "The true turns": lambda call: call.turns,
    "`segment`": lambda call: kr.segment(call.samples, RATE),
    "Every 30 s": lambda call: list(pairwise(range(0, len(call.samples) // RATE + 30, 30))),
}


def transcript(recognizer: HubRecognizer, call: np.ndarray, spans: Spans) -> str:
    with TemporaryDirectory() as name:
        folder = Path(name)
        for n, (start, end) in enumerate(spans):
            soundfile.write(folder / f"{n}.wav", call[int(start * RATE) : int(end * RATE)], RATE)
        (folder / "wav.scp").write_text("".join(f"{n} {folder}/{n}.wav\n" for n in range(len(spans))))
        return " ".join(text for _, text in recognizer.decode(folder, folder, ())) if spans else ""


def main(source: str, music_file: str, model: str) -> None:
    calls = long_calls(Path(source), music_file)
    recognizer = HubRecognizer(model, "en")
    normalize = Normalizer("english", "en", False)
    rows = []
    for name, cut in CUTS.items():
        errors = words = seconds = 0
        for call in calls:
            spans = cut(call)
            reference, hypothesis = normalize([call.text, transcript(recognizer, call.samples, spans)], Path())
            errors += sum(Errors.of(reference, hypothesis)[:3])
            words += len(reference)
            seconds += sum(min(end, len(call.samples) / RATE) - start for start, end in spans)
        rows.append((name, f"{seconds / 60:.1f}", f"{100 * errors / words:.1f}"))
    print_table(("Cuts", "Minutes kept", "Word error rate"), rows)


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    main(*sys.argv[1:])
