"""The tables of docs/methods/channel.md: channel equalisation on the yardstick's model `raw`."""

from __future__ import annotations

import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

import kaldi_robust as kr
from egs.experiments.yardstick.score import MISMATCHES, ROOT, argument_parser, provide_sets, word_error_rate

MAIN = ["clean", "telephone", "radio", "white20"]
SPEECH_ABOVE_FLOOR = 15
"""In units of C0: about 14 dB."""


def equalised(*words: str, feats: str = "plain", stats: str = "model", by_speaker: bool = True) -> str:
    speakers = ["--utt2spk=ark:{data}/utt2spk"] * by_speaker
    return " ".join(["apply-channel-eq", *speakers, *words, f"{{work}}/{stats}.stats", f"ark:{{feats}}.{feats} ark:-"])


NONE, DEFAULT = {"No equalisation": "cat {feats}.plain"}, {"**Defaults**": equalised()}
MEAN = {"Mean subtraction": "cat {feats}.centred"}
TABLES: dict[str, tuple[Sequence[str], Mapping[str, str]]] = {
    "defaults": (["clean", *MISMATCHES], NONE | MEAN | DEFAULT),
    "options": (
        MAIN,
        {
            "By utterance": equalised(by_speaker=False),
            "`--causal`": equalised("--causal"),
            "`--alpha=tied`": equalised("--alpha=tied"),
            "`--alpha=0.5`": equalised("--alpha=0.5"),
            "Statistics from features": equalised(stats="features"),
        },
    ),
    "cut": (
        MAIN,
        {
            "No equalisation": "cat {feats}.cut",
            "`--alpha=0.5 --silence=first`": equalised("--alpha=0.5", "--silence=first", feats="cut"),
            "`--alpha=0.5`": equalised("--alpha=0.5", feats="cut"),
            "Defaults": equalised(feats="cut"),
        },
    ),
}


def program(name: str, *words: object) -> None:
    subprocess.run([sys.executable, ROOT / "bin" / name, *map(str, words)], check=True, capture_output=True)


class Experiment:
    def __init__(self, sets: Path, yardstick: Path, work: Path) -> None:
        self.sets, self.yardstick, self.work = sets, yardstick, work
        model = yardstick / "data/kaldi/raw"
        phones = (model / "silence.csl").read_text().strip()
        program("gmm-silence-stats", f"--silence-phones={phones}", model / "final.mdl", work / "model.stats")
        self.training_mean = np.concatenate([*self.extract("train").values()]).mean(axis=0, dtype=float)
        program("compute-silence-stats", f"ark:{work}/train.plain", work / "features.stats")
        self.onsets = {
            key: int(np.argmax(feats[:, 0] > np.quantile(feats[:, 0], 0.05) + SPEECH_ABOVE_FLOOR))
            for key, feats in self.extract("clean").items()
        }

    def extract(self, name: str) -> dict[str, np.ndarray]:
        archive = f"ark:{self.work}/{name}.plain"
        program("compute-mfcc-feats", "--use-energy=false", f"scp:{self.sets}/{name}/wav.scp", archive)
        return dict(kr.read_matrices(archive))

    def prepare(self, name: str) -> None:
        """A set's features as they are, without leading silence, and moved to the training mean."""
        plain, centred = self.extract(name), {}
        for _, *keys in map(str.split, (self.sets / name / "spk2utt").read_text().splitlines()):
            mean = np.concatenate([plain[key] for key in keys]).mean(axis=0, dtype=float)
            centred |= {key: plain[key] + (self.training_mean - mean).astype(np.float32) for key in keys}
        forms = {
            "centred": centred,
            "cut": {key: feats[self.onsets[key] :] for key, feats in plain.items()},
        }
        for form, table in forms.items():
            kr.write_matrices(f"ark:{self.work}/{name}.{form}", table)

    def rate(self, pipeline: str, name: str) -> float:
        if not (self.work / f"{name}.cut").exists():
            self.prepare(name)
        command = pipeline.replace("{feats}", f"{self.work}/{name}").replace("{work}", str(self.work))
        return word_error_rate(command, self.sets / name, self.yardstick, "raw")


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("tables", nargs="*", default=[*TABLES], help=f"any of {', '.join(TABLES)}")
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(TABLES):
        parser.error(f"there is no table {min(unknown)}; choose among {', '.join(TABLES)}")
    provide_sets(arguments.sets, arguments.yardstick)
    with tempfile.TemporaryDirectory() as work:
        experiment = Experiment(arguments.sets, arguments.yardstick, Path(work))
        for title in arguments.tables:
            names, rows = TABLES[title]
            print(f"\n| {title} | {' | '.join(names)} |\n{'| --- ' * (len(names) + 1)}|")
            for label, pipeline in rows.items():
                rates = (f"{experiment.rate(pipeline, name):.1f}" for name in names)
                print(f"| {label} | {' | '.join(rates)} |", flush=True)


if __name__ == "__main__":
    main()
