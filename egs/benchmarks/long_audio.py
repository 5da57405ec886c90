"""Peak memory on one long recording at 48 kHz in stereo, whole and in segments."""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from scipy import signal

from egs.benchmarks.harness import measure, ours, print_table

RATE, SEGMENT_SECONDS = 48000, 10
COMMANDS = {
    "compute-mfcc-feats": ["--channel=0", "--allow-downsample"],
    "compute-robust-feats": ["--channel=0", "--allow-downsample"],
    "apply-ppdn": ["--channel=0"],
    "wav-enhance": [],
}


def write_recording(speech: str, path: Path, seconds: int) -> None:
    samples, rate = soundfile.read(speech, always_2d=True)
    second = np.resize(signal.resample_poly(samples[:, 0], RATE, rate), SEGMENT_SECONDS * RATE)
    with soundfile.SoundFile(path, "w", RATE, 2, "PCM_16") as file:
        for _ in range(seconds // SEGMENT_SECONDS):
            file.write(np.c_[second, second[::-1]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("speech", help="an audio file, which is repeated")
    parser.add_argument("--hours", type=float, default=1)
    parser.add_argument("--format", default="wav", help="the ending of the long file")
    parser.add_argument("--programs", nargs="*", default=list(COMMANDS), choices=COMMANDS)
    parser.add_argument("--whole-only", action="store_true")
    arguments, rows = parser.parse_args(), []
    seconds = round(3600 * arguments.hours)
    with tempfile.TemporaryDirectory() as scratch:
        recording, wav_scp, segments = (
            Path(scratch, name) for name in (f"long.{arguments.format}", "wav.scp", "segments")
        )
        write_recording(arguments.speech, recording, seconds)
        wav_scp.write_text(f"long {recording}\n")
        starts = range(0, seconds, SEGMENT_SECONDS)
        segments.write_text("".join(f"s{start:06} long {start} {start + SEGMENT_SECONDS}\n" for start in starts))
        forms = [[]] if arguments.whole_only else [[], [f"--segments={segments}"]]
        for name in arguments.programs:
            words = [*COMMANDS[name], f"scp:{wav_scp}", "ark:-"]
            measure(
                ours(name, *COMMANDS[name], f"--segments=head -n 1 {segments} |", *words[-2:])
            )  # compiles the kernels
            rows.append((f"`{name}`", *(f"{measure(ours(name, *form, *words)).megabytes:.0f}" for form in forms)))
    print_table((f"Peak MB, {arguments.hours:g} h", "Whole", "In segments")[: 1 + len(forms)], rows)


if __name__ == "__main__":
    main()
