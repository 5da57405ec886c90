"""Times whole processes side by side: in turns, on one core, keeping each one's best run."""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle, islice
from pathlib import Path
from typing import NamedTuple

from egs.kaldi import kaldi_program
from egs.public_data import AN4, script_parser

ROOT = Path(__file__).resolve().parents[2]
Command = Sequence[str | Path]

# A child starts out with its parent's peak memory, so a small process does the measuring.
_MEASURE = """
import os, sys, time
os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
start = time.perf_counter()
quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ, file_actions=quiet), 0)
print(usage.ru_utime + usage.ru_stime, time.perf_counter() - start, usage.ru_maxrss / 1024)
sys.exit(bool(status))
"""


class Cost(NamedTuple):
    cpu: float
    """User and system seconds."""
    wall: float
    megabytes: float


def ours(name: str, *words: str | Path) -> Command:
    """One of this checkout's programs."""
    return [sys.executable, ROOT / "bin" / name, *words]


def kaldi(name: str, *words: str | Path) -> Command | None:
    """One of Kaldi's programs, if Kaldi is installed."""
    program = kaldi_program(name)
    return [program, *words] if program else None


def measure(command: Command) -> Cost:
    """Run a command once. Its standard output is discarded."""
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    result = subprocess.run(
        [sys.executable, "-ISc", _MEASURE, *command], capture_output=True, text=True, env=environment
    )
    if result.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{result.stderr}")
    return Cost(*map(float, result.stdout.split()))


def compare(commands: Mapping[str, Command | None], rounds: int) -> dict[str, Cost]:
    """The least cost of each command that is not None. The first round also warms the caches."""
    present = {name: command for name, command in commands.items() if command}
    runs = [{name: measure(command) for name, command in present.items()} for _ in range(rounds + 1)]
    return {name: Cost(*map(min, zip(*(run[name] for run in runs), strict=True))) for name in present}


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def listed_files(wav_scp: Path) -> dict[str, str]:
    """The audio file of each key. A command is refused, since its time would count as ours."""
    if not wav_scp.is_file():
        sys.exit(f"There is no file {wav_scp}; --help says how to make one")
    files = dict(line.split(None, 1) for line in wav_scp.read_text().splitlines())
    if not files or any(place.endswith("|") for place in files.values()):
        sys.exit(f"{wav_scp} must name audio files, and no commands; --help says how to make such a list")
    return files


def durations_of(wav_scp: Path) -> list[float]:
    """The seconds of each file."""
    import soundfile

    return [soundfile.info(path).duration for path in listed_files(wav_scp).values()]


def repeat_corpus(wav_scp: Path, seconds: float, target: Path) -> float:
    """Write a wav.scp that cycles through plain WAV files for about that long, and return its exact duration."""
    paths = listed_files(wav_scp).values()
    durations = durations_of(wav_scp)
    count = max(1, round(seconds / sum(durations) * len(paths)))
    target.write_text("".join(f"u{i:07d} {path}\n" for i, path in enumerate(islice(cycle(paths), count))))
    return float(sum(islice(cycle(durations), count)))


def argument_parser(description: str | None, hours: float) -> argparse.ArgumentParser:
    """The arguments of the benchmarks that repeat a corpus."""
    parser = script_parser(description, AN4, "data/an4/train/wav.scp")
    parser.add_argument("wav_scp", type=Path, help="a list of 16 kHz, 16-bit WAV files")
    parser.add_argument("--hours", type=float, default=hours, help=f"the corpus is repeated to this length ({hours:g})")
    parser.add_argument("--rounds", type=int, default=3, help="the best of this many runs counts (3)")
    return parser
