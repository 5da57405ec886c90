#!/usr/bin/env python3
"""Make one data directory that holds the test speech under every condition.

Keys and speakers start with `CONDITION+`, so each speaker is normalised apart in each condition, and a system is
decoded once. The file `conditions` lists them in order. Noises and channels are generated, unless recordings are given.
"""

from __future__ import annotations

import argparse
import re
import sys
from pathlib import Path

import degrade
from data_dirs import Utterance, read_data_dir, read_table, write_data_dir, write_lines


def conditions(arguments: argparse.Namespace) -> list[tuple[str, degrade.Degrade]]:
    if arguments.noises:
        noises = {name: degrade.looped(samples) for name, samples in degrade.recordings(arguments.noises).items()}
    else:
        talkers = list(read_table(arguments.corpus / "train/wav.scp").values())
        noises = {"white": degrade.coloured(0), "pink": degrade.coloured(1), "babble": degrade.crowd(talkers, 12)}
    if arguments.channels:
        channels = {name: degrade.through(taps) for name, taps in degrade.recordings(arguments.channels).items()}
    else:
        channels = {
            "telephone": degrade.channel(degrade.telephone_band),
            "room": degrade.channel(degrade.echoes(0.3, 3)),
        }
    noisy = [(f"{name}{snr}", degrade.added(noise, snr)) for name, noise in noises.items() for snr in arguments.snrs]
    return [*noisy, *channels.items()]


def prefixed(folder: Path) -> list[Utterance]:
    if (folder / "segments").exists():
        sys.exit(f"{folder} has segments; cut them with utils/data/extract_wav_segments_data_dir.sh")
    if not re.fullmatch(r"[A-Za-z0-9_-]+", folder.name):
        sys.exit(f"{folder} names a condition, so use only letters, digits, - and _ in its name")
    try:
        utterances = read_data_dir(folder)
    except (FileNotFoundError, KeyError) as error:
        sys.exit(f"{folder} needs utt2spk, wav.scp and text with the same keys: {error}")
    return [u._replace(key=f"{folder.name}+{u.key}", speaker=f"{folder.name}+{u.speaker}") for u in utterances]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus", type=Path, help="what prepare_data.py makes of the public corpus AN4")
    parser.add_argument("out", type=Path)
    parser.add_argument("--noises", type=Path, help="a folder of noise recordings")
    parser.add_argument("--channels", type=Path, help="a folder of impulse responses")
    parser.add_argument("--snrs", type=int, nargs="+", default=[10], help="in dB, over the whole utterance")
    parser.add_argument("--sets", type=Path, nargs="+", help="ready data directories, in place of all conditions")
    arguments = parser.parse_args()
    folders = arguments.sets
    if not folders:
        clean, audio = arguments.corpus / "clean", arguments.out.resolve() / "audio"
        audio.mkdir(parents=True, exist_ok=True)
        folders = [clean]
        for name, method in conditions(arguments):
            folders.append(audio / name)
            degrade.write_set(clean, list(read_table(clean / "spk2utt")), folders[-1], method)
    names = [folder.name for folder in folders]
    if len(set(names)) < len(names):
        sys.exit(f"Two conditions have one name, among {' '.join(names)}; rename one")
    write_data_dir(arguments.out, [utterance for folder in folders for utterance in prefixed(folder)])
    write_lines(arguments.out / "conditions", names)


if __name__ == "__main__":
    main()
