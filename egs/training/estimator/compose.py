"""Render random music with sampled instruments, as noise to train on.

Recorded music under an open licence is scarce and leans toward electronic sounds. Sustained, pitched instruments
are what passes for a voice, so these pieces favour them.

It makes its own scores, and plays them with the sound font FluidR3. On Debian:

    apt install fluidsynth fluid-soundfont-gm && pip install mido
    python egs/training/estimator/compose.py /usr/share/sounds/sf2/FluidR3_GM.sf2 corpora/composed
"""

from __future__ import annotations

import argparse
import subprocess
import tempfile
from pathlib import Path

if __name__ == "__main__":  # before the other imports, so that --help needs none of them
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("soundfont")
    parser.add_argument("folder", help="gets the file composed.wav")
    parser.add_argument("pieces", type=int, nargs="?", default=300, help="how many (300)")
    ARGUMENTS = parser.parse_args()

import mido
import numpy as np

SECONDS = 12
TICKS_PER_SECOND = 960  # mido's default resolution and tempo
DRUM_CHANNEL = 9
CHANNELS = 16
VIBRATO, REVERBERATION, ALL_NOTES_OFF = 1, 91, 123  # MIDI controllers
SCALES = ([0, 2, 4, 5, 7, 9, 11], [0, 2, 3, 5, 7, 8, 11], [0, 3, 5, 7, 10])
# General MIDI programs: bowed strings, winds, keyboards and guitars, and all that have a pitch.
FAMILIES = ([40, 41, 42, 43, 44, 45, 48, 49], range(56, 80), range(40), range(112))

Event = tuple[float, mido.Message]
"""A message, and its time in seconds."""


def part(rng: np.random.Generator, channel: int, program: int, notes: list[int], beat: float) -> list[Event]:
    """A random walk over the notes, in single tones or in chords."""
    events = [(0.0, mido.Message("program_change", channel=channel, program=program))]
    for control, top in ((VIBRATO, 50), (REVERBERATION, 127)):
        events.append((0.0, mido.Message("control_change", channel=channel, control=control, value=rng.integers(top))))
    degree = rng.integers(len(notes))
    pace = rng.choice([0.5, 1, 1, 2, 4])
    voices = rng.choice([1, 1, 2, 3])
    now = 0.0
    while now < SECONDS:
        length = beat * pace * rng.choice([0.5, 1, 1, 2])
        degree = int(np.clip(degree + rng.integers(-3, 4), 0, len(notes) - 1))
        velocity = rng.integers(55, 115)
        held = rng.choice([0.6, 0.98, 0.98])
        is_rest = rng.random() <= 0.1
        chord = [] if is_rest else notes[degree::2][:voices]
        for note in chord:
            events.append((now, mido.Message("note_on", channel=channel, note=note, velocity=velocity)))
            events.append((now + held * length, mido.Message("note_off", channel=channel, note=note)))
        now += length
    return events


def piece(rng: np.random.Generator) -> list[Event]:
    """One to five parts in one key, sometimes with drums."""
    key = rng.integers(12)
    scale = SCALES[rng.integers(len(SCALES))]
    beat = rng.uniform(0.2, 0.7)
    notes = [note for note in range(36, 92) if (note - key) % 12 in scale]
    family = FAMILIES[rng.integers(len(FAMILIES))]
    events = part(rng, DRUM_CHANNEL, 0, list(range(35, 60)), beat / 2) if rng.random() < 0.25 else []
    for channel in range(rng.integers(1, 6)):
        events += part(rng, channel, int(rng.choice(family)), notes, beat)
    return [event for event in events if event[0] < SECONDS - 0.01]


def main(soundfont: str, folder: str, pieces: int) -> None:
    rng = np.random.default_rng(0)
    ending = [
        (SECONDS - 0.005, mido.Message("control_change", channel=channel, control=ALL_NOTES_OFF))
        for channel in range(CHANNELS)
    ]
    track = mido.MidiTrack()
    previous = 0
    for index in range(pieces):
        for time, message in sorted(piece(rng) + ending, key=lambda event: event[0]):
            tick = round((index * SECONDS + time) * TICKS_PER_SECOND)
            track.append(message.copy(time=tick - previous))
            previous = tick
    Path(folder).mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(suffix=".mid") as score:
        mido.MidiFile(tracks=[track]).save(score.name)
        output = str(Path(folder, "composed.wav"))
        subprocess.run(["fluidsynth", "-niq", "-C0", "-r", "16000", "-F", output, soundfont, score.name], check=True)


if __name__ == "__main__":
    main(ARGUMENTS.soundfont, ARGUMENTS.folder, ARGUMENTS.pieces)
