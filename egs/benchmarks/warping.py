"""The speed and memory of warp estimation, from a first pass and from a UBM.

It decodes the data for that first pass, and fits the UBM to it. Neither is timed. It needs Kaldi's programs, on PATH
or built in KALDI_ROOT.
"""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path

from egs.benchmarks.harness import Command, compare, durations_of, kaldi, measure, ours, print_table
from egs.kaldi import MISSING, kaldi_folders
from egs.public_data import AN4, script_parser

TRAINING = """The AN4 recipe trains the model:

    egs/an4/run.sh --work exp/an4 --rows cmn /path/to/an4"""
ACOUSTIC_SCALE = "--acoustic-scale=0.0625"
HYPOTHESES = 5
UBM_GAUSSIANS = 64


def first_pass(model: Path, data: Path, work: Path) -> None:
    """Write the best alignments to `work`/best, the n-best ones to `work`/nbest, and a UBM to `work`/dubm."""
    names = "mfcc", "cmvn", "normalised", "feats", "lattices", "paths"
    mfcc, cmvn, normalised, feats, lattices, paths = (f"ark:{work / name}" for name in names)
    search = "--beam=8", "--max-active=2000", ACOUSTIC_SCALE, model / "final.mdl", model / "graph/HCLG.fst"
    for command in (
        ours("compute-mfcc-feats", "--use-energy=false", f"scp:{data}/wav.scp", f"ark,scp:{work}/mfcc,{work}/scp"),
        kaldi("compute-cmvn-stats", f"--spk2utt=ark:{data}/spk2utt", f"scp:{work}/scp", cmvn),
        kaldi("apply-cmvn", f"--utt2spk=ark:{data}/utt2spk", cmvn, mfcc, normalised),
        kaldi("add-deltas", normalised, feats),
        kaldi("gmm-latgen-faster", *search, feats, lattices, "ark:-", f"ark,t:{work}/best"),
        kaldi("lattice-to-nbest", f"--n={HYPOTHESES}", ACOUSTIC_SCALE, lattices, paths),
        kaldi("nbest-to-linear", paths, f"ark:{work}/nbest"),
        kaldi("gmm-global-init-from-feats", f"--num-gauss={UBM_GAUSSIANS}", "--num-iters=5", feats, work / "dubm"),
    ):
        measure(command)


def repeated(data: Path, alignments: Path, copies: int, work: Path) -> list[str]:
    """Arguments for that many copies of all the data, as one speaker."""
    work.mkdir()
    lines = (data / "wav.scp").read_text().splitlines()
    (work / "wav.scp").write_text("".join(f"{n}-{line}\n" for n in range(copies) for line in lines))
    (work / "spk2utt").write_text(" ".join(["all", *(f"{n}-{x.split()[0]}" for n in range(copies) for x in lines)]))
    paths = alignments.read_text().splitlines()
    (work / "ali").write_text("".join(f"{n}-{path}\n" for n in range(copies) for path in paths))
    return [f"--spk2utt=ark:{work}/spk2utt", f"scp:{work}/wav.scp", f"ark:{work}/ali"]


def main() -> None:
    parser = script_parser(__doc__, f"{AN4}\n\n{TRAINING}", "exp/an4/exp/tri data/an4/clean")
    parser.add_argument("model", type=Path, help="a folder with final.mdl and graph/, for --use-energy=false MFCCs")
    parser.add_argument("data", type=Path, help="a data directory whose wav.scp names files")
    parser.add_argument("--rounds", type=int, default=1, help="the best of this many runs counts (1)")
    arguments = parser.parse_args()
    if not kaldi_folders():
        sys.exit(MISSING)
    data, model = arguments.data, arguments.model
    seconds = sum(durations_of(data / "wav.scp"))
    speakers = f"--spk2utt=ark:{data}/spk2utt"
    audio = f"scp:{data}/wav.scp"

    def estimate(*words: str) -> Command:
        return ours("gmm-est-warp", "--use-energy=false", model / "final.mdl", *words, "ark:-")

    with tempfile.TemporaryDirectory() as scratch:
        work = Path(scratch)
        first_pass(model, data, work)
        best = work / "best"
        ubm = ours("gmm-global-est-warp", "--use-energy=false", speakers, work / "dubm", audio, "ark:-")
        cases = {
            "1-best, by speaker": (1, estimate(speakers, audio, f"ark:{best}")),
            "n-best, by speaker": (1, estimate(speakers, audio, f"ark:{work}/nbest")),
            "UBM, by speaker": (1, ubm),
            "1-best, by utterance": (1, estimate(audio, f"ark:{best}")),
            "All as one speaker": (1, estimate(*repeated(data, best, 1, work / "once"))),
            "The same, 10 times as long": (10, estimate(*repeated(data, best, 10, work / "often"))),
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
