"""Peak memory on one long recording, whole and in segments: at 48 kHz in stereo, or of eight microphones.

It needs no further package.
"""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np
import soundfile

from egs.benchmarks.harness import measure, ours, print_table
from egs.public_data import ANY_SPEECH, SENTENCE, script_parser

RATE, SEGMENT_SECONDS = 48000, 10
ARRAY_RATE, MICROPHONES = 16000, 8
COMMANDS = {
    "compute-mfcc-feats": ["--channel=0", "--allow-downsample"],
    "compute-robust-feats": ["--channel=0", "--allow-downsample"],
    "apply-ppdn": ["--channel=0"],
    "wav-enhance": [],
}


def write_recording(speech: str, path: Path, seconds: int, array: bool = False) -> None:
    from scipy import signal

    (samples, given), rate = soundfile.read(speech, always_2d=True), ARRAY_RATE if array else RATE
    mono = np.resize(signal.resample_poly(samples[:, 0], rate, given), SEGMENT_SECONDS * rate)
    if array:
        segment = np.stack([np.roll(mono, n) for n in range(MICROPHONES)], axis=1)
        segment += np.random.default_rng(0).normal(0, 0.2 * mono.std(), segment.shape)
    else:
        segment = np.c_[mono, mono[::-1]]
    with soundfile.SoundFile(path, "w", rate, segment.shape[1], "PCM_16") as file:
        for _ in range(seconds // SEGMENT_SECONDS):
            file.write(segment)


def main() -> None:
    parser = script_parser(__doc__, ANY_SPEECH, SENTENCE)
    parser.add_argument("speech", help="an audio file, which is repeated")
    parser.add_argument("--hours", type=float, default=1)
    parser.add_argument("--format", default="wav", help="the ending of the long file")
    parser.add_argument("--programs", nargs="*", default=list(COMMANDS), choices=COMMANDS)
    parser.add_argument("--whole-only", action="store_true")
    parser.add_argument("--array", action="store_true", help="measure wav-enhance --beamform on eight channels")
    arguments, rows = parser.parse_args(), []
    commands = {"wav-enhance": ["--beamform"]} if arguments.array else {n: COMMANDS[n] for n in arguments.programs}
    seconds = SEGMENT_SECONDS * max(1, round(3600 * arguments.hours / SEGMENT_SECONDS))
    with tempfile.TemporaryDirectory() as scratch:
        recording, wav_scp, segments = (
            Path(scratch, name) for name in (f"long.{arguments.format}", "wav.scp", "segments")
        )
        write_recording(arguments.speech, recording, seconds, arguments.array)
        wav_scp.write_text(f"long {recording}\n")
        starts = range(0, seconds, SEGMENT_SECONDS)
        segments.write_text("".join(f"s{start:06} long {start} {start + SEGMENT_SECONDS}\n" for start in starts))
        forms = [[]] if arguments.whole_only else [[], [f"--segments={segments}"]]
        for name, options in commands.items():
            words = [*options, f"scp:{wav_scp}", "ark:-"]
            measure(ours(name, f"--segments=head -n 1 {segments} |", *words))  # compiles the kernels
            rows.append((f"`{name}`", *(f"{measure(ours(name, *form, *words)).megabytes:.0f}" for form in forms)))
    print_table((f"Peak MB, {arguments.hours:g} h", "Whole", "In segments")[: 1 + len(forms)], rows)


if __name__ == "__main__":
    main()
