"""Frames per CPU second of apply-heq in each form, beside scikit-learn's QuantileTransformer.

Both sides are whole processes that read and write an archive of 13-dimensional MFCCs. It needs:

    pip install scikit-learn
"""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path

from egs.benchmarks.harness import Command, argument_parser, compare, measure, ours, print_table, repeat_corpus
from egs.public_data import require

UTTERANCES_PER_SPEAKER = 13  # as in AN4

# With as many quantiles as our statistics keep. Its default of 1000 is slower.
PEER = """
import sys
from itertools import islice
import kaldiio, numpy as np
from sklearn.preprocessing import QuantileTransformer
entries = kaldiio.load_ark(sys.argv[1])
while group := dict(islice(entries, int(sys.argv[2]))):
    feats = np.vstack(list(group.values()))
    transformer = QuantileTransformer(n_quantiles=min(256, len(feats)), output_distribution="normal")
    result = 0.2 * transformer.fit_transform(feats)
    ends = np.cumsum([len(matrix) for matrix in group.values()])
    kaldiio.save_ark(sys.stdout.buffer, dict(zip(group, np.split(result, ends[:-1]))))
"""


def main() -> None:
    arguments = argument_parser(__doc__, hours=3).parse_args()
    require("sklearn")
    from kaldi_robust import read_matrices

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        repeat_corpus(arguments.wav_scp, 3600 * arguments.hours, folder / "wav.scp")
        feats, stats, by_speaker = f"ark:{folder}/feats.ark", folder / "stats", f"--utt2spk=ark:{folder}/utt2spk"
        measure(ours("compute-mfcc-feats", f"scp:{folder}/wav.scp", feats))
        measure(ours("compute-heq-stats", feats, stats))
        lengths = {key: len(matrix) for key, matrix in read_matrices(feats)}
        speakers = (f"{key} s{n // UTTERANCES_PER_SPEAKER}\n" for n, key in enumerate(lengths))
        (folder / "utt2spk").write_text("".join(speakers))

        def heq(*words: str | Path) -> Command:
            return ours("apply-heq", *words, feats, "ark:-")

        peer_command = [sys.executable, "-c", PEER, f"{folder}/feats.ark", str(UTTERANCES_PER_SPEAKER)]
        costs = compare(
            {
                "`QuantileTransformer`, by speaker": peer_command,
                "`apply-heq`, by speaker": heq(by_speaker),
                "By utterance": heq(),
                "From global statistics": heq(stats),
                "By speaker, `--blend`": heq(by_speaker, "--blend"),
                "By speaker, `--poly-order=7`": heq(by_speaker, "--poly-order=7"),
                "By speaker, `--window=2000`": heq(by_speaker, "--window=2000"),
            },
            arguments.rounds,
        )
    frames, peer = sum(lengths.values()), next(iter(costs.values()))
    print(f"{frames} frames in {len(lengths)} utterances\n")
    print_table(
        ["Form", "Million frames a second", "Against scikit-learn", "Peak MB"],
        (
            [name, f"{frames / cost.cpu / 1e6:.2f}", f"{peer.cpu / cost.cpu:.1f}", f"{cost.megabytes:.0f}"]
            for name, cost in costs.items()
        ),
    )


if __name__ == "__main__":
    main()
