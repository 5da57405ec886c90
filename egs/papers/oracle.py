"""The oracle of Dognin and El-Jaroudi: the fewest word errors that any warp of the grid gives a speaker.

It is a step of egs/papers/run.sh, which gives it a model and a set that are made from the public corpus AN4.
"""

from __future__ import annotations

import argparse
import math
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path

import numpy as np
from rapidfuzz.distance import Levenshtein

import kaldi_robust as kr
from egs.an4.local.data_dirs import read_table
from egs.experiments.warping.speakers import Signals, read_speakers
from egs.papers.bench import DECODE
from kaldi_robust.arrays import Array
from kaldi_robust.dsp.warping import WARP_TYPES, Warp, neutral_warp

GRID_STEPS = np.linspace(-0.2, 0.2, 41)
"""The paper's grid, around the neutral value of each parameter."""
BATCH = 41
"""How many warps are decoded by one call of Kaldi."""


def word_errors(reference: str, hypothesis: str) -> int:
    return Levenshtein.distance(reference.split(), hypothesis.split())


def recognize(model: Path, feats: Mapping[str, Array]) -> dict[str, str]:
    """The words of each utterance, from features that lack only their deltas."""
    words = {number: word for word, number in read_table(model / "graph/words.txt").items()}
    with tempfile.TemporaryDirectory() as folder:
        kr.write_matrices(f"ark:{folder}/feats", {key: kr.add_deltas(each) for key, each in feats.items()})
        files = [f"{model}/final.mdl", f"{model}/graph/HCLG.fst", f"ark:{folder}/feats", f"ark,t:{folder}/numbers"]
        subprocess.run([*DECODE.split(), *files], check=True, capture_output=True)
        found = read_table(Path(folder, "numbers"))
    return {key: " ".join(words[number] for number in found[key].split()) for key in feats}


class Speaker:
    """Counts one speaker's word errors under any warps."""

    def __init__(self, model: Path, extractor: kr.Mfcc, signals: Signals, text: Mapping[str, str]) -> None:
        self.model = model
        self.extractor = extractor
        self.signals = signals
        self.text = text
        self._errors_per_sample = dict.fromkeys(signals, 0.0)

    def _features(self, warp: Warp) -> dict[str, Array]:
        warped = self.extractor.warped(warp)
        feats = {key: warped(samples, key=key) for key, samples in self.signals.items()}
        stats = sum(map(kr.cmvn_stats, feats.values()))
        return {key: kr.apply_cmvn(each, stats) for key, each in feats.items()}

    def fewest_errors(self, warps: Sequence[Warp], limit: float = math.inf) -> float:
        """The fewest errors under any of the warps, or `limit` if none gives fewer.

        A warp is dropped once it reaches the limit, so the utterances that have lately had most errors come first.
        """
        feats = {str(number): self._features(warp) for number, warp in enumerate(warps)}
        totals = dict.fromkeys(feats, 0)
        for key in sorted(self.signals, key=lambda key: -self._errors_per_sample[key]):
            found = recognize(self.model, {number: feats[number][key] for number in totals})
            errors = {number: word_errors(self.text[key], words) for number, words in found.items()}
            self._errors_per_sample[key] = sum(errors.values()) / len(errors) / len(self.signals[key])
            totals = {number: total + errors[number] for number, total in totals.items()}
            totals = {number: total for number, total in totals.items() if total < limit}
            if not totals:
                return limit
        return min(totals.values())

    def oracle(self, hint: Warp) -> float:
        """The fewest errors on the grid. The search starts near `hint`, which only makes it faster."""
        axes = [np.round(centre + GRID_STEPS, 2).tolist() for centre in neutral_warp(self.extractor.warp_type)]
        nearest, *others = sorted(product(*axes), key=lambda warp: math.dist(warp, hint))
        fewest = self.fewest_errors([nearest])
        for start in range(0, len(others), BATCH):
            if fewest:
                fewest = self.fewest_errors(others[start : start + BATCH], fewest)
        return fewest


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path, help="a folder with final.mdl and graph/, for MFCCs with mean subtraction")
    parser.add_argument("data", type=Path, help="a data directory")
    parser.add_argument("alignments", help="the rspecifier of the first pass's best alignments, keyed KEY-1")
    parser.add_argument("speaker")
    parser.add_argument("warp_type", choices=WARP_TYPES)
    parser.add_argument("--seed", type=int, default=0, help="of the dither")
    arguments = parser.parse_args()
    speakers, alignments = read_speakers(arguments.data, arguments.alignments)
    signals = speakers[arguments.speaker]
    extractor = kr.Mfcc(use_energy=False, warp_type=arguments.warp_type, seed=arguments.seed)
    model = kr.read_model(arguments.model / "final.mdl")
    hint = kr.estimate_warp(model, extractor, signals, alignments, check_warps=False).warp
    print(Speaker(arguments.model, extractor, signals, read_table(arguments.data / "text")).oracle(hint))


if __name__ == "__main__":
    main()
