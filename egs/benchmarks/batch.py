"""make-feats: two jobs against one, growth with the corpus, reruns, and the memory of one long recording.

It needs no further package.
"""

from __future__ import annotations

import shutil
import subprocess
import tempfile
import time
from itertools import groupby
from pathlib import Path

import numpy as np
import soundfile

from egs.benchmarks.harness import (
    Cost,
    argument_parser,
    durations_of,
    listed_files,
    measure,
    ours,
    print_table,
    repeat_corpus,
)

RATE = 16000


def data_directory(folder: Path, wav_scp: Path, seconds: float) -> Path:
    folder.mkdir()
    repeat_corpus(wav_scp, seconds, folder / "wav.scp")
    keys = [line.split()[0] for line in (folder / "wav.scp").read_text().splitlines()]
    (folder / "utt2spk").write_text("".join(f"{key} {key[:-1]}\n" for key in keys))
    speakers = groupby(keys, lambda key: key[:-1])
    (folder / "spk2utt").write_text("".join(f"{name} {' '.join(members)}\n" for name, members in speakers))
    return folder


def forget(folder: Path) -> None:
    """So that the next run has everything to do."""
    for name in (".kaldi-robust.d", "data"):
        shutil.rmtree(folder / name, ignore_errors=True)
    (folder / "feats.scp").unlink(missing_ok=True)


def jobs(folder: Path, wav_scp: Path, hours: float, rounds: int) -> None:
    """Wall-clock time, so this one needs two idle cores. The harness would pin both jobs to one."""
    data = data_directory(folder / "jobs", wav_scp, 3600 * hours)
    seconds: dict[int, list[float]] = {1: [], 2: []}
    scripts = set()
    for _ in range(rounds + 1):
        for count, times in seconds.items():
            forget(data)
            start = time.perf_counter()
            subprocess.run(ours("kaldi-robust", "make-feats", f"--nj={count}", data), check=True, capture_output=True)
            times.append(time.perf_counter() - start)
            scripts.add((data / "feats.scp").read_bytes())  # which names each archive by a hash of its bytes
    one, two = map(min, seconds.values())
    row = f"{hours:g}", f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}", "yes" if len(scripts) == 1 else "NO"
    print_table(["Hours", "One job (s)", "Two jobs (s)", "Speed-up", "Identical output"], [row])


def growth(folder: Path, wav_scp: Path, counts: list[int], rounds: int) -> None:
    usual = np.mean(durations_of(wav_scp))
    rows = []
    for count in counts:
        data = data_directory(folder / str(count), wav_scp, count * usual)
        make = ours("kaldi-robust", "make-feats", data)
        commands = {
            "`compute-mfcc-feats`": ours("compute-mfcc-feats", f"scp:{data}/wav.scp", f"ark:{data}/ark"),
            "`make-feats`": make,
            "The same again": make,
        }
        runs = []
        for _ in range(rounds):
            forget(data)
            runs.append([measure(command) for command in commands.values()])
        costs: list[Cost] = [min(each) for each in zip(*runs, strict=True)]
        for name, cost in zip(commands, costs, strict=True):
            ratio = cost.cpu / costs[0].cpu
            rows.append((f"{count:,}", name, f"{cost.cpu:.2f}", f"{ratio:.2f}", f"{cost.megabytes:.0f}"))
    print_table(["Utterances", "Program", "CPU, s", "Ratio", "Peak MB"], rows)


def long_recording(folder: Path, wav_scp: Path, hours: float) -> None:
    paths = list(listed_files(wav_scp).values())
    speech = np.concatenate([soundfile.read(path, dtype="int16")[0] for path in paths[:200]])
    length = round(hours * 3600 * RATE)
    rows = []
    for name, subtype in (("long.wav", "PCM_16"), ("long.flac", "PCM_16"), ("long.wav", "PCM_24")):
        path = folder / name
        with soundfile.SoundFile(path, "w", RATE, 1, subtype) as sound:
            while sound.frames < length:
                sound.write(speech[: length - sound.frames])
        megabytes = []
        for place in (path, f"cat '{path}' |"):
            (folder / "wav.scp").write_text(f"long {place}\n")
            forget(folder)
            megabytes.append(f"{measure(ours('kaldi-robust', 'make-feats', '--compress', folder)).megabytes:.0f}")
        rows.append((f"{subtype[4:]}-bit {path.suffix[1:].upper()}", *megabytes))
        path.unlink()
    print_table([f"{hours:g} hours at 16 kHz", "From a file (MB)", "From a pipe (MB)"], rows)


def main() -> None:
    parser = argument_parser(__doc__, hours=10)
    parser.add_argument("--only", choices=("jobs", "growth", "long"))
    parser.add_argument("--utterances", type=int, nargs="+", default=[10_000, 100_000], help="the sizes for growth")
    parser.add_argument("--long-hours", type=float, default=3, help="the length of the long recording (3)")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.only in (None, "jobs"):
            jobs(Path(scratch), arguments.wav_scp, arguments.hours, arguments.rounds)
        if arguments.only in (None, "growth"):
            growth(Path(scratch), arguments.wav_scp, arguments.utterances, arguments.rounds)
        if arguments.only in (None, "long"):
            long_recording(Path(scratch), arguments.wav_scp, arguments.long_hours)


if __name__ == "__main__":
    main()
