"""apply-channel-eq and apply-rasta against reading and writing the archive alone, at two lengths of corpus.

It needs no further package. Kaldi's copy-feats is measured too if it is installed.
"""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path

from egs.benchmarks.harness import Command, argument_parser, compare, kaldi, measure, ours, print_table, repeat_corpus

# The table loop of every program, with nothing between the reader and the writer.
COPY = """
import sys
from kaldi_robust.io.tables.matrices import read_matrix, write_array
from kaldi_robust.cli.program import Program, execute

def run(job):
    table = job.table(job.arguments[0], read_matrix)
    job.writer(job.arguments[1], write_array).write_all(job.map(table, lambda _, matrix: matrix))

sys.exit(execute("copy", Program("", "<in> <out>", "", [], run), sys.argv[1:]))
"""
UTTERANCES_PER_SPEAKER = 13


def commands(folder: Path, archive: Path) -> dict[str, Command | None]:
    tables = f"ark:{archive}", f"ark:{folder}/out.ark"
    by_speaker = f"--utt2spk=ark:{folder}/utt2spk", folder / "silence.stats", *tables
    return {
        "Reading and writing alone": [sys.executable, "-c", COPY, *tables],
        "Kaldi's `copy-feats`": kaldi("copy-feats", *tables),
        "`apply-rasta`": ours("apply-rasta", *tables),
        "`apply-channel-eq --utt2spk`": ours("apply-channel-eq", *by_speaker),
        "The same, `--alpha=0.5`": ours("apply-channel-eq", "--alpha=0.5", *by_speaker),
        "The same, `--causal`": ours("apply-channel-eq", "--causal", *by_speaker),
        "`apply-channel-eq`, by utterance": ours("apply-channel-eq", *by_speaker[1:]),
    }


def main() -> None:
    arguments = argument_parser(__doc__, hours=10).parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        short, long, wav_scp = folder / "short.ark", folder / "long.ark", folder / "wav.scp"
        for archive, share in ((short, 0.1), (long, 1)):
            repeat_corpus(arguments.wav_scp, 3600 * arguments.hours * share, wav_scp)
            measure(ours("compute-mfcc-feats", "--use-energy=false", f"scp:{wav_scp}", f"ark:{archive}"))
        keys = [line.split()[0] for line in wav_scp.read_text().splitlines()]
        (folder / "utt2spk").write_text("".join(f"{k} s{i // UTTERANCES_PER_SPEAKER}\n" for i, k in enumerate(keys)))
        measure(ours("compute-silence-stats", f"ark:{short}", folder / "silence.stats"))
        small, costs = compare(commands(folder, short), 0), compare(commands(folder, long), arguments.rounds)
    floor = costs["Reading and writing alone"].cpu
    print_table(
        ("Program", "CPU s", "Ratio", f"MB, {arguments.hours / 10:g} h", f"MB, {arguments.hours:g} h"),
        (
            (title, f"{cost.cpu:.2f}", f"{cost.cpu / floor:.1f}", round(small[title].megabytes), round(cost.megabytes))
            for title, cost in costs.items()
        ),
    )


if __name__ == "__main__":
    main()
