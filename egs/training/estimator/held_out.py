"""Write data directories of speakers, noises and rooms that training never meets.

Each folder or file in NOISES gives one condition at 5 dB. White noise, babble of the speakers themselves, buzz,
clipping, two telephones, and two far microphones in ROOMS are added. One telephone is a mobile one, which is
left out unless SoX is on PATH and has the codec AMR-NB.

Take what corpora.tsv leaves out of training: the speakers 19, 1737, 6272 and 7312 of LibriSpeech's train-clean-5
(openslr.org/31), the helicopters of github.com/karolpiczak/ESC-10, and the rooms named Ranch of
github.com/itsmusician/IR-Library. With copies of those in three folders:

    python egs/training/estimator/held_out.py speech noises rooms exp/tune
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable
from pathlib import Path

if __name__ == "__main__":  # before the other imports, so that --help needs none of them
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("speech", type=Path, metavar="SPEECH", help="a folder of speakers, in LibriSpeech's layout")
    parser.add_argument("noises", type=Path, metavar="NOISES", help="a folder of recordings, or of folders of them")
    parser.add_argument("rooms", type=Path, metavar="ROOMS", help="a folder of impulse responses")
    parser.add_argument("out", type=Path, metavar="OUT", help="gets a data directory for each condition")
    ARGUMENTS = parser.parse_args()

import numpy as np
import soundfile
from make_banks import audio_files, read
from scipy import signal

from kaldi_robust.simulate import RATE
from kaldi_robust.simulate.codecs import CODECS, coded, is_available
from kaldi_robust.simulate.draws import Rng, seeded_by
from kaldi_robust.simulate.excerpts import random_excerpt
from kaldi_robust.simulate.mixing import as_loud_as, at_unit_power, with_noise, within_peak
from kaldi_robust.simulate.noises import babble, buzz
from kaldi_robust.simulate.rooms import convolved

UTTERANCES = 7  # of each speaker; the others make the babble
HISS_SNR = 30
PEAK = 1 / 1.01

Degrade = Callable[[np.ndarray, Rng], np.ndarray]


def noisy(recordings: list[np.ndarray] | None, snr: float, voices: int = 1) -> Degrade:
    """Adds that many excerpts of the recordings, which are all equally loud. With none, it adds white noise."""

    def voice(length: int, rng: Rng) -> np.ndarray:
        source = recordings[rng.integers(len(recordings))] if recordings else rng.standard_normal(length)
        return at_unit_power(random_excerpt(rng, source, length))

    def degrade(speech: np.ndarray, rng: Rng) -> np.ndarray:
        return with_noise(speech, babble(voice(len(speech), rng) for _ in range(voices)), snr)

    return degrade


def filtered(responses: list[np.ndarray]) -> Degrade:
    """Applies one of the impulse responses, and adds faint white noise."""
    add_hiss = noisy(None, HISS_SNR)

    def degrade(speech: np.ndarray, rng: Rng) -> np.ndarray:
        response = responses[rng.integers(len(responses))]
        result = convolved(speech, response, delay=np.abs(response).argmax())
        return add_hiss(as_loud_as(result, speech), rng)

    return degrade


def in_turn(first: Degrade, second: Degrade) -> Degrade:
    return lambda speech, rng: second(first(speech, rng), rng)


def read_all(files: list[Path]) -> list[np.ndarray]:
    return [read(file) for file in files]


def conditions(other_speech: list[np.ndarray], noises: Path, rooms: Path) -> dict[str, Degrade]:
    room = filtered(read_all(audio_files(rooms)))
    recorded = read_all(audio_files(noises))
    amr = next(codec for codec in CODECS if codec.name == "AMR-NB")
    found: dict[str, Degrade] = {
        "clean": lambda speech, _: speech,
        "white10": noisy(None, 10),
        "babble5": noisy(other_speech, 5, voices=10),
        "far": in_turn(room, noisy(other_speech, 15, voices=10)),
        "meeting": in_turn(room, noisy(recorded, 10, voices=3)),
        "buzz5": lambda speech, rng: with_noise(speech, buzz(rng, len(speech)), 5),
        "clipped": lambda speech, _: speech.clip(-0.1 * speech.max(), 0.1 * speech.max()),
        "telephone": filtered([signal.firwin(101, [280, 3500], pass_zero=False, fs=RATE)]),
    }
    if is_available(amr):
        found["mobile"] = in_turn(noisy(recorded, 15), lambda speech, rng: coded(rng, speech, amr))
    else:
        print("The condition mobile is left out; for it, install a SoX that has AMR-NB", file=sys.stderr)
    for source in sorted(noises.iterdir()):
        found[f"{source.stem}5"] = noisy(read_all(audio_files(source) or [source]), 5)
    return found


def read_transcripts(files: list[Path]) -> dict[str, str]:
    """The transcripts that lie beside those files, by key."""
    paths = {path for file in files for path in file.parent.glob("*.trans.txt")}
    return dict(line.split(" ", 1) for path in paths for line in path.read_text().splitlines())


def write_set(folder: Path, speakers: dict[str, list[Path]], degrade: Degrade) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    files = {file.stem: file for of_speaker in speakers.values() for file in of_speaker}
    for key, file in files.items():
        samples = degrade(read(file), seeded_by(f"{folder.name} {key}"))
        soundfile.write(folder / f"{key}.wav", within_peak(samples, PEAK), RATE)
    texts = read_transcripts(list(files.values()))
    tables = {
        "wav.scp": {key: f"{folder / key}.wav" for key in files},
        "text": {key: texts[key] for key in files},
        "spk2utt": {speaker: " ".join(file.stem for file in of_speaker) for speaker, of_speaker in speakers.items()},
    }
    for name, table in tables.items():
        (folder / name).write_text("".join(f"{key} {value}\n" for key, value in table.items()))


def main(speech: Path, noises: Path, rooms: Path, out: Path) -> None:
    speakers = {folder.name: audio_files(folder) for folder in sorted(speech.iterdir()) if folder.is_dir()}
    chosen = {speaker: files[:UTTERANCES] for speaker, files in speakers.items()}
    other_speech = read_all([file for files in speakers.values() for file in files[UTTERANCES:]])
    if not other_speech:
        sys.exit(f"No speaker in {speech} has over {UTTERANCES} utterances, so none is left for babble; add some")
    for folder in (noises, rooms):
        if not audio_files(folder):
            sys.exit(f"{folder} has no audio files; --help says which to take")
    for name, degrade in conditions(other_speech, noises, rooms).items():
        write_set(out / name, chosen, degrade)


if __name__ == "__main__":
    main(ARGUMENTS.speech, ARGUMENTS.noises, ARGUMENTS.rooms, ARGUMENTS.out.resolve())
