"""Write the data directories on which defaults are chosen, and others that are kept for a final check.

The `tune-*` sets degrade every sixth training speaker of Carnegie Mellon University's AN4, which is at
https://github.com/cmusphinx/an4. The `unseen-*` sets degrade its test speakers in other ways.

    egs/an4/local/prepare_data.py AN4 exp/corpus
    python -m egs.experiments.tuning_sets exp/corpus exp/sets
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np

from egs.an4.local.data_dirs import childrens_digits, read_data_dir, write_data_dir
from egs.an4.local.degrade import (
    Degrade,
    added,
    band,
    channel,
    chords,
    clatter,
    coloured,
    crowd,
    echoes,
    engine,
    hiss,
    narrowband_line,
    raised,
    surging,
    table,
    thin_microphone,
    write_set,
)


def tuning_speakers(corpus: Path) -> list[str]:
    return list(table(corpus / "train/spk2utt"))[::6]


def other_talkers(corpus: Path) -> list[str]:
    """The audio files of the training speakers who are in no tuning set."""
    tuning = tuning_speakers(corpus)
    return [utterance.audio for utterance in read_data_dir(corpus / "train") if utterance.speaker not in tuning]


def tuning_conditions(corpus: Path) -> dict[str, Degrade]:
    return {
        "clean": lambda x, _: x,
        "white10": added(coloured(0), 10),
        "pink5": added(coloured(1), 5),
        "surge10": added(surging, 10),
        "crowd10": added(crowd(other_talkers(corpus), 12), 10),
        "chords10": added(chords, 10),
        "band": channel(lambda x: band(x, 10, [350, 3200], "bandpass")),
        "tilt": channel(thin_microphone, 25),
        "hall": channel(echoes(0.4, 3)),
        "small": raised,
    }


def unseen_conditions(corpus: Path) -> dict[str, Degrade]:
    return {
        "engine10": added(engine, 10),
        "clatter10": added(clatter, 10),
        "hiss10": added(hiss, 10),
        "rumble0": added(coloured(2), 0),
        "talkers15": added(crowd(other_talkers(corpus), 3), 15),
        "mulaw": channel(narrowband_line, 40),
        "muffled": channel(lambda x: band(x, 3, 1500, "lowpass")),
        "overdriven": channel(lambda x: np.tanh(band(x, 2, 500, "highpass") / x.std())),
        "office": channel(echoes(0.25, 0), 20),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus", type=Path, help="the output of prepare_data.py")
    parser.add_argument("out", type=Path)
    parser.add_argument(
        "--children",
        type=Path,
        help="for tune-children, the folder test/ of https://github.com/jimbozhang/speechocean762",
    )
    arguments = parser.parse_args()
    corpus = arguments.corpus
    if not (corpus / "train/spk2utt").is_file():
        parser.error(f"{corpus} has no train/spk2utt; make it with egs/an4/local/prepare_data.py")
    out = arguments.out.resolve()
    out.mkdir(parents=True, exist_ok=True)
    if arguments.children:
        write_data_dir(out / "tune-children", childrens_digits(arguments.children))
    for name, degrade in tuning_conditions(corpus).items():
        write_set(corpus / "train", tuning_speakers(corpus), out / f"tune-{name}", degrade)
    for name, degrade in unseen_conditions(corpus).items():
        write_set(corpus / "clean", list(table(corpus / "clean/spk2utt")), out / f"unseen-{name}", degrade)


if __name__ == "__main__":
    main()
