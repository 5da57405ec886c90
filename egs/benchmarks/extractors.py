"""The extractors against Kaldi's (if it is installed) and against the libraries that are installed.

Kaldi's programs are found on PATH or in KALDI_ROOT. The libraries are:

    pip install asrfront kaldi-native-fbank lhotse
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import kaldiio
import numpy as np

from egs.benchmarks.harness import Command, argument_parser, compare, kaldi, measure, ours, print_table, repeat_corpus
from egs.benchmarks.peers import OPTIONS, PEERS
from egs.kaldi import MISSING

CASES = {
    "MFCC, no dither": ("compute-mfcc-feats", "--dither=0"),
    "MFCC, default dither": ("compute-mfcc-feats",),
    "80-bin fbank, no dither": ("compute-fbank-feats", "--num-mel-bins=80", "--dither=0"),
    "80-bin fbank, default dither": ("compute-fbank-feats", "--num-mel-bins=80"),
    "PLP, no dither": ("compute-plp-feats", "--dither=0"),
}
TOLERANCE = 0.01
SHORT_SECONDS = 1200  # for the checks of agreement, and for the calls in memory


def check_agreement(first: Command, second: Command, archive: Path) -> str:
    """Run two commands that write `archive`, and stop unless their features agree."""
    results = []
    for command in (first, second):
        measure(command)
        results.append(np.concatenate([feats for _, feats in kaldiio.load_ark(str(archive))]))
    difference = np.abs(results[0] - results[1])
    if not np.quantile(difference, 0.99999) < TOLERANCE:
        sys.exit(f"{first} and {second} differ by up to {difference.max()}")
    return f"{difference.max():.0e}"


def against_kaldi(short: Path, corpus: Path, archive: Path, rounds: int) -> None:
    rows = []
    for title, words in CASES.items():
        trial = (*words, "--dither=0", f"scp:{short}", f"ark:{archive}")
        difference = check_agreement(ours(*trial), kaldi(*trial) or [], archive)
        full = (*words, f"scp:{corpus}", f"ark:{archive}")
        mine, theirs = compare({"ours": ours(*full), "kaldi": kaldi(*full)}, rounds).values()
        ratios = f"{theirs.cpu / mine.cpu:.1f}", f"{theirs.wall / mine.wall:.1f}"
        rows.append((title, f"{theirs.cpu:.2f}", f"{mine.cpu:.2f}", *ratios, difference))
    print_table(("Features", "Kaldi, CPU s", "Ours, CPU s", "Ratio", "Ratio, wall clock", "Largest difference"), rows)


def against_peers(short: Path, corpus: Path, archive: Path, rounds: int, wanted: list[str]) -> None:
    script = [sys.executable, "-m", "egs.benchmarks.peers"]
    single = short.with_name("single.scp")
    single.write_text(short.read_text().splitlines()[0] + "\n")

    def command(name: str, wav_scp: Path) -> Command:
        if name == "kaldi-robust":
            return ours("compute-fbank-feats", *OPTIONS, f"scp:{wav_scp}", f"ark:{archive}")
        return [*script, name, wav_scp, archive]

    def in_memory(name: str) -> float:
        environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        return min(float(subprocess.check_output([*script, name, short], env=environment)) for _ in range(rounds + 1))

    libraries = [name for name in wanted if find_spec(name)]
    for name in libraries:
        check_agreement(command("kaldi-robust", short), command(name, short), archive)
    names = ("kaldi-robust", *libraries, "floor")
    costs, starts = (compare({name: command(name, scp) for name in names}, rounds) for scp in (corpus, single))
    calls = {name: in_memory(name) for name in names[:-1]}
    rows = [
        (
            name,
            f"{cost.cpu:.2f}",
            f"{cost.cpu / costs[names[0]].cpu:.2f}",
            f"{calls[name] / calls[names[0]]:.1f}" if name in calls else "",
            f"{starts[name].cpu:.2f}",
            f"{cost.megabytes:.0f}",
        )
        for name, cost in costs.items()
    ]
    header = "CPU s", "Relative to ours", "Calls in memory, relative", "One utterance, CPU s", "Peak MB"
    print_table(("80-bin fbank", *header), rows)


def start_up_and_memory(wav_scp: Path, hours: float, folder: Path, rounds: int) -> None:
    commands: dict[str, Command] = {'python -c "import numpy"': [sys.executable, "-c", "import numpy"]}
    for title, seconds in (("one utterance", 0), (f"{hours / 10:g} h", hours * 360), (f"{hours:g} h", hours * 3600)):
        repeat_corpus(wav_scp, seconds, folder / title)
        commands[f"MFCC of {title}"] = ours("compute-mfcc-feats", f"scp:{folder / title}", "ark:-")
    costs = compare(commands, max(rounds, 5))
    for name in ("mfcc", "plp", "robust"):
        cold = ours(f"compute-{name}-feats", f"scp:{folder / 'one utterance'}", "ark:-")
        costs[f"First run of compute-{name}-feats"] = measure(["env", f"KALDI_ROBUST_CACHE={folder / name}", *cold])
    rows = [(name, f"{cost.cpu:.3f}", f"{cost.wall:.3f}", f"{cost.megabytes:.0f}") for name, cost in costs.items()]
    print_table(("Process", "CPU s", "Wall clock, s", "Peak MB"), rows)
    python, *words = commands["MFCC of one utterance"]
    imports = subprocess.run([python, "-X", "importtime", *words], capture_output=True, check=True).stderr
    print("A warm start imports numba:", "yes" if b" numba\n" in imports else "no")


def main() -> None:
    parser = argument_parser(__doc__, hours=8)
    parser.add_argument("--peers", nargs="*", default=list(PEERS), choices=PEERS)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        short, corpus, archive = folder / "short.scp", folder / "wav.scp", folder / "feats.ark"
        repeat_corpus(arguments.wav_scp, min(SHORT_SECONDS, arguments.hours * 3600), short)
        print(f"{repeat_corpus(arguments.wav_scp, arguments.hours * 3600, corpus) / 3600:.2f} hours of audio\n")
        if kaldi("compute-mfcc-feats"):
            against_kaldi(short, corpus, archive, arguments.rounds)
        else:
            print(f"{MISSING}, so they are left out.\n")
        against_peers(short, corpus, archive, arguments.rounds, arguments.peers)
        start_up_and_memory(arguments.wav_scp, arguments.hours, folder, arguments.rounds)


if __name__ == "__main__":
    main()
