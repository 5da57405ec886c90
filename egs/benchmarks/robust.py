"""compute-robust-feats and est-clean-model, beside compute-mfcc-feats."""

from __future__ import annotations

import tempfile
from pathlib import Path

from egs.benchmarks.harness import argument_parser, compare, measure, ours, print_table, repeat_corpus

UTTERANCES_PER_SPEAKER = 13  # as in AN4


def write_speakers(wav_scp: Path, size: int, target: Path) -> str:
    """The option that makes a speaker of every `size` utterances."""
    keys = [line.split()[0] for line in wav_scp.read_text().splitlines()]
    target.write_text("".join(f"s{i} {' '.join(keys[i : i + size])}\n" for i in range(0, len(keys), size)))
    return f"--spk2utt=ark:{target}"


def main() -> None:
    arguments = argument_parser(__doc__, hours=0.7).parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        corpus = Path(scratch, "wav.scp")
        seconds = repeat_corpus(arguments.wav_scp, arguments.hours * 3600, corpus)
        many = write_speakers(corpus, UTTERANCES_PER_SPEAKER, Path(scratch, "many"))
        one = write_speakers(corpus, 10**9, Path(scratch, "one"))
        tables = f"scp:{corpus}", "ark:-"
        commands = {
            "compute-mfcc-feats": ours("compute-mfcc-feats", *tables),
            "By speaker": ours("compute-robust-feats", "--add-deltas", many, *tables),
            "By utterance": ours("compute-robust-feats", "--add-deltas", *tables),
            "All as one speaker": ours("compute-robust-feats", "--add-deltas", one, *tables),
        }
        costs = compare(commands, arguments.rounds)
        costs["est-clean-model"] = measure(ours("est-clean-model", many, tables[0], Path(scratch, "model")))
    rows = [(name, f"{c.cpu:.1f}", f"{seconds / c.cpu:.0f}", f"{c.megabytes:.0f}") for name, c in costs.items()]
    print_table((f"{seconds / 60:.0f} minutes of audio", "CPU s", "Times real time", "Peak MB"), rows)


if __name__ == "__main__":
    main()
