"""compute-robust-feats and est-clean-model, beside compute-mfcc-feats.

It needs no further package.
"""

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
        tables = f"scp:{corpus}", "ark:-"
        hires = "--num-mel-bins=40", "--num-ceps=40", "--use-energy=false", "--high-freq=-400"
        model = Path(scratch, "model")
        estimating = measure(ours("est-clean-model", "--use-energy=false", many, tables[0], model))
        commands = {
            "`compute-mfcc-feats`, 40 MFCCs": ours("compute-mfcc-feats", *hires, *tables),
            "`compute-robust-feats`, 40 MFCCs": ours("compute-robust-feats", *hires, *tables),
            "13 MFCCs with a clean model, by speaker": ours(
                "compute-robust-feats", "--use-energy=false", f"--clean-model={model}", "--add-deltas", many, *tables
            ),
        }
        costs = compare(commands, arguments.rounds)
        costs["`est-clean-model`"] = estimating
    rows = [(name, f"{c.cpu:.1f}", f"{seconds / c.cpu:.0f}", f"{c.megabytes:.0f}") for name, c in costs.items()]
    print_table((f"{seconds / 60:.0f} minutes of audio", "CPU s", "Times real time", "Peak MB"), rows)


if __name__ == "__main__":
    main()
