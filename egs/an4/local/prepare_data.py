#!/usr/bin/env python3
"""Turn the AN4 corpus into data directories, a dictionary and a grammar.

Carnegie Mellon University's AN4 is at https://github.com/cmusphinx/an4. It may hold WAV or SPHERE files.
"""

from __future__ import annotations

import argparse
import math
import re
import sys
from collections import Counter, defaultdict
from pathlib import Path

import soundfile
from data_dirs import Utterance, write_data_dir, write_lines

HOMOPHONE_COST = 0.5


def audio_file(corpus: Path, name: str, converted: Path) -> Path:
    """A WAV file, which Kaldi's own programs can read too."""
    wav, sphere = (corpus / "wav" / f"{name}.{suffix}" for suffix in ("wav", "sph"))
    if wav.is_file():
        return wav
    if not sphere.is_file():
        sys.exit(f"{wav} does not exist, nor {sphere.name}; the corpus is incomplete")
    converted.mkdir(parents=True, exist_ok=True)
    soundfile.write(converted / wav.name, *soundfile.read(sphere, dtype="int16"))
    return converted / wav.name


def utterances(corpus: Path, part: str, converted: Path) -> list[Utterance]:
    transcription = corpus / f"etc/an4_{part}.transcription"
    texts = {name.lower(): text for text, name in re.findall(r"(.*)\((\S+)\)", transcription.read_text())}
    result = []
    for name in (corpus / f"etc/an4_{part}.fileids").read_text().split():
        stem = Path(name).name
        if stem not in texts:
            sys.exit(f"{transcription} has no line for {stem}; the corpus is incomplete")
        prompt, speaker, microphone = stem.split("-")
        words = " ".join(word for word in texts[stem].split() if word not in ("<s>", "</s>"))
        key = f"{speaker}-{prompt}-{microphone}"
        result.append(Utterance(key, speaker, str(audio_file(corpus, name, converted)), words))
    return result


def read_lexicon(path: Path) -> list[tuple[str, str]]:
    """Each word and pronunciation, without the mark that numbers alternatives, as in A(2)."""
    rows = [line.split() for line in path.read_text().splitlines() if line.strip()]
    return sorted({(word.split("(")[0], " ".join(phones)) for word, *phones in rows})


def write_dictionary(lexicon: list[tuple[str, str]], folder: Path) -> None:
    write_lines(folder / "lexicon.txt", ["<UNK> SIL", *(f"{word} {phones}" for word, phones in lexicon)])
    write_lines(folder / "nonsilence_phones.txt", sorted({p for _, phones in lexicon for p in phones.split()}))
    for name in ("silence_phones.txt", "optional_silence.txt"):
        write_lines(folder / name, ["SIL"])


def word_loop(lexicon: list[tuple[str, str]], counts: Counter[str]) -> list[str]:
    """A grammar in OpenFst's text form, in which any word may follow any other.

    Words cost the same, but the rarer of two homophones (O and OH) costs a little more. A tie would be broken by
    rounding, differently for each model, and that alone moves the error rate by two points.
    """
    spellings = defaultdict(list)
    for word, phones in lexicon:
        spellings[phones].append(word)
    rarer = {word for same in spellings.values() for word in sorted(same, key=lambda w: -counts[w])[1:]}
    words = sorted({word for word, _ in lexicon})
    cost = math.log(len(words) + 1)
    return [*(f"0 0 {w} {w} {cost + HOMOPHONE_COST * (w in rarer):.4f}" for w in words), f"0 {cost:.4f}"]


def main(corpus: Path, out: Path) -> None:
    try:
        train, test = (utterances(corpus, part, out / "wav") for part in ("train", "test"))
        lexicon = read_lexicon(corpus / "etc/an4.dic")
    except FileNotFoundError as error:
        sys.exit(f"{error.filename} does not exist; name AN4's own folder, which has etc/ and wav/")
    write_data_dir(out / "train", train)
    write_data_dir(out / "clean", test)
    write_dictionary(lexicon, out / "dict")
    write_lines(out / "grammar.txt", word_loop(lexicon, Counter(w for u in train for w in u.text.split())))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="has etc/ and wav/")
    parser.add_argument("out", type=Path, help="gets train/, clean/ (the test set), dict/ and grammar.txt")
    arguments = parser.parse_args()
    main(arguments.corpus.resolve(), arguments.out.resolve())
