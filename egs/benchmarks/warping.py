"""The speed and memory of warp estimation, on a data directory with first-pass alignments."""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

import soundfile

from egs.benchmarks.harness import Command, compare, ours, print_table


def repeated(data: Path, alignments: Path, copies: int, work: Path) -> list[str]:
    """Arguments for that many copies of all the data, as one speaker."""
    lines = (data / "wav.scp").read_text().splitlines()
    (work / "wav.scp").write_text("".join(f"{n}-{line}\n" for n in range(copies) for line in lines))
    (work / "spk2utt").write_text(" ".join(["all", *(f"{n}-{x.split()[0]}" for n in range(copies) for x in lines)]))
    paths = alignments.read_text().splitlines()
    (work / "ali").write_text("".join(f"{n}-{path}\n" for n in range(copies) for path in paths))
    return [f"--spk2utt=ark:{work}/spk2utt", f"scp:{work}/wav.scp", f"ark:{work}/ali"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path, help="folder with final.mdl and final.dubm, on --use-energy=false MFCCs")
    parser.add_argument("data", type=Path, help="folder with spk2utt, and a wav.scp of plain files")
    parser.add_argument("alignments", type=Path, help="text archive, as from copy-int-vector ... ark,t:FILE")
    parser.add_argument("--nbest", help="rspecifier of n-best alignments")
    parser.add_argument("--rounds", type=int, default=1)
    arguments = parser.parse_args()
    data, model = arguments.data, arguments.model
    seconds = sum(soundfile.info(x.split(None, 1)[1]).duration for x in (data / "wav.scp").read_text().splitlines())
    speakers, audio, paths = f"--spk2utt=ark:{data}/spk2utt", f"scp:{data}/wav.scp", f"ark:{arguments.alignments}"

    def estimate(*words: str) -> Command:
        return ours("gmm-est-warp", "--use-energy=false", model / "final.mdl", *words, "ark:-")

    ubm = ours("gmm-global-est-warp", "--use-energy=false", speakers, model / "final.dubm", audio, "ark:-")
    with tempfile.TemporaryDirectory() as once, tempfile.TemporaryDirectory() as often:
        cases = {
            "1-best, by speaker": (1, estimate(speakers, audio, paths)),
            "n-best, by speaker": (1, arguments.nbest and estimate(speakers, audio, arguments.nbest)),
            "UBM, by speaker": (1, ubm),
            "1-best, by utterance": (1, estimate(audio, paths)),
            "All as one speaker": (1, estimate(*repeated(data, arguments.alignments, 1, Path(once)))),
            "The same, 10 times as long": (10, estimate(*repeated(data, arguments.alignments, 10, Path(often)))),
        }
        costs = compare({name: command for name, (_, command) in cases.items()}, arguments.rounds)
    print_table(
        [f"{seconds:.0f} s of speech", "CPU seconds", "Times real time", "Peak MB"],
        (
            (name, f"{cost.cpu:.2f}", f"{cases[name][0] * seconds / cost.cpu:.0f}", f"{cost.megabytes:.0f}")
            for name, cost in costs.items()
        ),
    )


if __name__ == "__main__":
    main()
