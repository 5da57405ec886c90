"""The paper's oracle: the fewest word errors anywhere on the grid, for the two speakers who have most unwarped."""

from __future__ import annotations

import math
import runpy
from itertools import product
from typing import Any

import kaldialign
import numpy as np

import kaldi_robust as kr
from egs.experiments.warping.speakers import BPT, Signals, argument_parser, load_set, model_folder
from kaldi_robust.dsp.warping import WARP_TYPES, Warp, neutral_warp
from kaldi_robust.io.models import read_model
from kaldi_robust.methods.warp.estimate import estimate_warp


class Speaker:
    """Counts one speaker's word errors under any warp."""

    def __init__(self, recognizer: Any, signals: Signals, text: dict[str, list[str]]) -> None:
        self.recognizer, self.signals, self.text = recognizer, signals, text
        self.words = sum(len(text[key]) for key in signals)
        self._latest_errors = dict.fromkeys(signals, 0)

    def errors(self, extractor: kr.Mfcc, limit: float = math.inf) -> int:
        """Decoding stops at `limit` errors, so it starts with the utterances that have lately had most."""
        feats = {key: extractor(samples, key=key) for key, samples in self.signals.items()}
        mean, total = np.concatenate(list(feats.values())).mean(axis=0), 0
        for key in sorted(feats, key=lambda key: -self._latest_errors[key] / len(feats[key])):
            words = self.recognizer.decode(kr.add_deltas(feats[key] - mean))
            self._latest_errors[key] = kaldialign.edit_distance(self.text[key], words)["total"]
            total += self._latest_errors[key]
            if total >= limit:
                break
        return total

    def oracle(self, warp_type: str, hint: Warp) -> tuple[int, Warp]:
        """The best of the grid; of equals, the nearest to `hint`."""
        axes = [np.round(centre + np.linspace(-0.2, 0.2, 41), 2).tolist() for centre in neutral_warp(warp_type)]
        best: tuple[Any, Warp] = math.inf, hint
        for warp in sorted(product(*axes), key=lambda warp: math.dist(warp, hint)):
            if best[0] and (errors := self.errors(BPT.warped(warp, warp_type), best[0])) < best[0]:
                best = errors, warp
        return best


def main() -> None:
    arguments = argument_parser(__doc__).parse_args()
    tools = runpy.run_path(str(arguments.yardstick / "tools/wer.py"))
    recognizer, text = tools["Recognizer"](model_folder(arguments)), tools["table"](arguments.sets / "clean/text")
    model = read_model(model_folder(arguments) / "final.mdl")
    signals, alignments = load_set(arguments, "clean")
    speakers = {name: Speaker(recognizer, each, text) for name, each in signals.items()}
    unwarped = {name: speaker.errors(BPT) for name, speaker in speakers.items()}
    for name in sorted(speakers, key=lambda name: -unwarped[name])[:2]:
        speaker = speakers[name]
        print(f"{name}: {speaker.words} words, {unwarped[name]} errors unwarped")
        for search in ("grid", "nelder-mead"):
            warp = estimate_warp(model, BPT, speaker.signals, alignments, search=search).warp
            print(f"  bpt by likelihood, {search}:", speaker.errors(BPT.warped(warp)), warp)
        for kind in WARP_TYPES:
            hint = estimate_warp(model, kr.Mfcc(use_energy=False, warp_type=kind), speaker.signals, alignments).warp
            print(f"  {kind} oracle:", *speaker.oracle(kind, hint), flush=True)


if __name__ == "__main__":
    main()
