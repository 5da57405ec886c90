"""Channel equalisation for a model without mean normalisation: the rows of the tables in docs/methods/channel.md.

    python -m egs.experiments.channel AN4

That page has another training of the model, and other noises and channels, so its figures differ.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import kaldi_robust as kr
from egs.an4.local.data_dirs import write_lines
from egs.papers.bench import AUDIO, BY_SPEAKER, MFCC, PLAIN, Bench
from egs.papers.claims.channel import WIDE_BAND_MODEL, silence_stats
from egs.papers.command_line import argument_parser, open_bench
from egs.papers.sets import CHORDS, CLEAN, MICROPHONE, SURGES, TELEPHONE, TRAIN, WHITE, Set
from egs.papers.tables import Table, print_tables

FLOOR_QUANTILE = 0.05
SPEECH_ABOVE_FLOOR = 15
"""In units of C0, which is about 14 dB."""
FRAMES_PER_SECOND = 100


def without_leading_silence(bench: Bench) -> str:
    """The pipeline of MFCCs that start at each utterance's first frame of speech."""
    clean = bench.run("features", f"{PLAIN} >$out/feats", CLEAN) / "feats"

    def write(folder: Path) -> None:
        lines = []
        for key, feats in kr.read_matrices(f"ark:{clean}"):
            energies = feats[:, 0]
            onset = np.argmax(energies > np.quantile(energies, FLOOR_QUANTILE) + SPEECH_ABOVE_FLOOR)
            lines.append(f"{key} {key} {onset / FRAMES_PER_SECOND} -1")
        write_lines(folder / "segments", lines)

    return f"{MFCC} --segments={bench.store.folder('onsets', clean, write)}/segments {AUDIO} ark:-"


def tables(bench: Bench) -> Iterator[Table]:
    script = f"{PLAIN} | compute-silence-stats ark:- $out/silence; {PLAIN} | compute-cmvn-stats ark:- $out/cmvn"
    training = bench.run("statistics", script, TRAIN)
    model_stats = silence_stats(bench, WIDE_BAND_MODEL)

    def equalised(options: str = BY_SPEAKER, feats: str = PLAIN, stats: Path = model_stats) -> str:
        return f"{feats} | apply-channel-eq {options} {stats} ark:- ark:-"

    def table(caption: str, sets: list[Set], pipelines: dict[str, str]) -> Table:
        rate = partial(bench.rate, WIDE_BAND_MODEL)
        rows = [[label, *(partial(rate, pipeline, data) for data in sets)] for label, pipeline in pipelines.items()]
        return Table(caption, ["Features", *(data.label for data in sets)], rows)

    centred = f"""{PLAIN} | compute-cmvn-stats --spk2utt=ark:{{data}}/spk2utt ark:- ark:$out/means
        {PLAIN} | apply-cmvn {BY_SPEAKER} ark:$out/means ark:- ark:- |
          apply-cmvn --reverse {training}/cmvn ark:- ark:-"""
    channels = [CLEAN, TELEPHONE, MICROPHONE, *bench.recordings.channels, WHITE.at(20)]
    noisy = [noise.at(10) for noise in (WHITE, SURGES, CHORDS, *bench.recordings.noises)]
    pipelines = {"No equalisation": PLAIN, "Mean subtraction": centred, "Defaults": equalised()}
    yield table("Word error rates:", channels + noisy, pipelines)

    changes = ("--causal", "--alpha=tied", "--alpha=0.5")
    pipelines = {"By utterance": equalised("")} | {f"`{word}`": equalised(f"{BY_SPEAKER} {word}") for word in changes}
    pipelines["Statistics from features"] = equalised(stats=training / "silence")
    yield table("With one change from the defaults:", channels, pipelines)

    cut = without_leading_silence(bench)
    first = equalised(f"{BY_SPEAKER} --alpha=0.5 --silence=first", cut)
    pipelines = {"No equalisation": cut, "`--alpha=0.5 --silence=first`": first, "Defaults": equalised(feats=cut)}
    yield table("With each utterance cut to start at its speech:", channels, pipelines)


if __name__ == "__main__":
    parser = argument_parser(__doc__)
    with open_bench(parser, parser.parse_args()) as bench:
        print_tables(tables(bench))
