"""Write data directories of a talker and some noises in simulated rooms, as arrays of microphones record them.

Each speaker gets a room of their own. The noises play from three places, at 10 dB under the speech.
The arrays are two, four and eight close microphones, four that are apart, and four with a talker who is walking or
who takes turns at two places. It needs:

    pip install pyroomacoustics
"""

from __future__ import annotations

import sys
from pathlib import Path

from egs.public_data import AN4, NOISE_HELP, require, script_parser

if __name__ == "__main__":  # before the other imports, so that --help needs none of them
    parser = script_parser(__doc__, AN4, "data/an4/clean pink babble data/arrays")
    parser.add_argument("clean", type=Path, help="a data directory of mono files at 16 kHz")
    parser.add_argument("noises", nargs="+", help=NOISE_HELP)
    parser.add_argument("out", type=Path, help="gets a data directory for each array")
    parser.add_argument("--array", action="append", help="two, four, eight, apart, walking or turns; may be repeated")
    ARGUMENTS = parser.parse_args()
    require("pyroomacoustics")

import numpy as np
import pyroomacoustics as pra
import soundfile

import kaldi_robust as kr
from egs.benchmarks.harness import listed_files
from kaldi_robust.comparison.noises import find_noise
from kaldi_robust.io.tables.maps import read_spk2utt
from kaldi_robust.simulate import RATE
from kaldi_robust.simulate.draws import Rng, seeded_by
from kaldi_robust.simulate.mixing import at_ratio
from kaldi_robust.simulate.rooms import convolved, first_arrival

SNR = 10
HISS_SNR = 38
NOISE_PLACES = 3
WALK_STEPS = 24
WALK_METRES = 1.2
WALK_SECONDS = 4  # each way
TURN_SECONDS = 2.5


def circle(count: int, radius: float) -> np.ndarray:
    """The (3, microphones) coordinates of a level ring, in metres."""
    angles = 2 * np.pi * np.arange(count) / count
    return radius * np.array([np.cos(angles), np.sin(angles), 0 * angles])


ARRAYS = {
    "two": circle(2, 0.06),
    "four": circle(4, 0.05),
    "eight": circle(8, 0.1),
    "apart": circle(4, 0.7),
    "walking": circle(4, 0.05),
    "turns": circle(4, 0.05),
}


def sideways_offsets(condition: str) -> list[float]:
    """The places of the talker, in metres to the side."""
    if condition == "walking":
        return list(np.linspace(-WALK_METRES / 2, WALK_METRES / 2, WALK_STEPS))
    return [-1.2, 1.2] if condition == "turns" else [0]


def seed_pyroomacoustics(seed: int) -> None:
    """Its older versions draw from NumPy's global generator, and its newer ones from their own."""
    np.random.seed(seed)
    if hasattr(pra.random, "seed"):
        pra.random.seed(seed)


def draw_room(rng: Rng, condition: str) -> tuple[np.ndarray, np.ndarray]:
    """The (places, taps, microphones) responses from the places of the talker, and those from the noises."""
    size = rng.uniform([5, 4.5, 2.6], [8, 6, 3.4])
    reverberation_time = rng.uniform(0.35, 0.6)
    absorption, order = pra.inverse_sabine(reverberation_time, size)
    room = pra.ShoeBox(size, RATE, materials=pra.Material(absorption), max_order=order, use_rand_ism=True)
    centre = np.array([1.4, size[1] / 2 + rng.uniform(-0.5, 0.5), 1.0])
    room.add_microphone_array(centre[:, None] + ARRAYS[condition])
    talker = centre + np.array([rng.uniform(1.3, 2.6), rng.uniform(-0.3, 0.3), 0.5])
    for offset in sideways_offsets(condition):
        room.add_source(talker + np.array([0, offset, 0]))
    for place in rng.uniform(0.4, size - 0.4, (NOISE_PLACES, 3)):
        room.add_source(place)
    room.compute_rir()
    by_microphone = np.array([[np.pad(taps, (0, RATE))[:RATE] for taps in microphone] for microphone in room.rir])
    responses = by_microphone.transpose(1, 2, 0)
    return responses[:-NOISE_PLACES], responses[-NOISE_PLACES:]


def delay_of(response: np.ndarray) -> int:
    """The samples that sound takes to reach the first microphone."""
    return first_arrival(response[:, 0], 0.3)


def talker_at_microphones(speech: np.ndarray, responses: np.ndarray, condition: str) -> np.ndarray:
    """The speech fades from place to place in a walk to and fro, and jumps between two places in turns."""
    seconds = np.arange(len(speech)) / RATE
    way = np.abs(seconds / WALK_SECONDS % 2 - 1) if condition == "walking" else seconds // TURN_SECONDS % 2
    position = way * (len(responses) - 1)
    delay = delay_of(responses[0])
    total = 0
    for place, response in enumerate(responses):
        share = np.maximum(1 - np.abs(position - place), 0)
        total = total + convolved(speech * share, response, delay)
    return total


def noise_at_microphones(
    length: int, responses: np.ndarray, noises: list[str], other_speech: list[str], rng: Rng
) -> np.ndarray:
    """One of the noises from each place. Each starts a second early, so that its echo has built up."""
    total = 0
    for response in responses:
        noise = find_noise(rng.choice(noises)).draw(length + RATE, RATE, other_speech.copy, rng)
        total = total + convolved(noise / noise.std(), response, delay_of(response))[RATE:]
    return total


def write_condition(clean: Path, noises: list[str], condition: str, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    audio = listed_files(clean / "wav.scp")
    for speaker, keys in read_spk2utt(f"ark:{clean}/spk2utt").items():
        rng = seeded_by(speaker)
        seed_pyroomacoustics(rng.integers(2**31))
        from_talker, from_noises = draw_room(rng, condition)
        other_speech = [path for key, path in audio.items() if key not in keys]
        for key in keys:
            dry = kr.read_audio(audio[key])[0].astype(float)
            speech = talker_at_microphones(dry, from_talker, condition)
            noise = noise_at_microphones(len(dry), from_noises, noises, other_speech, rng)
            hiss = rng.normal(size=speech.shape)
            mixture = speech + at_ratio(noise, speech, SNR) + at_ratio(hiss, speech, HISS_SNR)
            soundfile.write(folder / f"{key}.wav", 0.5 * mixture / np.abs(mixture).max(), RATE)
    (folder / "wav.scp").write_text("".join(f"{key} {folder / key}.wav\n" for key in audio))
    for name in ("text", "utt2spk", "spk2utt"):
        (folder / name).write_bytes((clean / name).read_bytes())


def main(clean: Path, noises: list[str], out: Path, conditions: list[str]) -> None:
    for condition in conditions:
        if condition not in ARRAYS:
            sys.exit(f"There is no array {condition}; choose from {', '.join(ARRAYS)}")
    for condition in conditions:
        write_condition(clean, noises, condition, out / condition)


if __name__ == "__main__":
    main(ARGUMENTS.clean, ARGUMENTS.noises, ARGUMENTS.out.resolve(), ARGUMENTS.array or list(ARRAYS))
