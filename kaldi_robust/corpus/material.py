"""From a user's recordings to banks of noise, speech and rooms, with a part of the first two held out."""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from kaldi_robust import progress
from kaldi_robust.arrays import Array
from kaldi_robust.corpus.finding import Note
from kaldi_robust.corpus.migration import earlier_identity
from kaldi_robust.corpus.reading import open_corpus
from kaldi_robust.corpus.sampling import identity_of, in_random_order
from kaldi_robust.digest import blake2b
from kaldi_robust.dsp.resample import resample
from kaldi_robust.errors import InputError, warn
from kaldi_robust.estimator.bands import RATE
from kaldi_robust.estimator.training.adaptation.options import AdaptOptions
from kaldi_robust.estimator.training.banks import CLEAN_DECIBELS, Bank, Banks, is_clean, make_bank, trimmed
from kaldi_robust.estimator.weights import Weights
from kaldi_robust.front_end.speech.detection import VadOptions, decisions
from kaldi_robust.front_end.speech.frames import speech_frames

LEAST_NOISE_SECONDS, LEAST_SPEECH_SECONDS = 10, 60
_AMPLE_NOISE_SECONDS, _AMPLE_SPEECH_SECONDS = 60, 900
_MOST_SECONDS = 7200  # of each, which take 230 MB
_READING_SHARE = 0.15  # of the time, for each, once there is ample
_HELD_SHARE = 0.15

_LONG_PIECE, _SPEECH_PIECE = 300, 20  # seconds
_SHIFT = RATE // 100
_MARGIN_FRAMES, _LEAST_PAUSE_FRAMES = 20, 50
_FAINT = 1e-4  # of the speech's power. A fainter pause has nothing to teach.
_NARROW_HERTZ, _NARROW_POWER = 4500, 1e-4


class Material(NamedTuple):
    training: Banks
    held_out: Banks
    """In both, the user's noise is the one bank of the kind `own`."""
    narrow_noise: bool
    narrow_speech: bool
    """Whether it has only the telephone's band."""
    origin: dict[str, str | float]
    """What the estimator's file records. It has no audio and no paths."""
    identities: tuple[str, ...]
    """What a file that was made from the same recordings has recorded of them, in any release."""


class _Reader:
    """Pieces of each channel at 16 kHz, of the utterances or else of the `whole` recordings."""

    def __init__(self, path: str, note: Note, whole: bool) -> None:
        self.corpus = open_corpus(path, note)
        self._wanted = self.corpus.only(self.corpus.recordings) if whole else self.corpus
        self._path = path
        self.seconds = 0.0

    def pieces(self, seconds: int) -> Iterator[tuple[str, Array]]:
        for done, (key, audio) in enumerate(in_random_order(self._wanted)):
            progress.report(f"Reading {self._path}", done, len(self._wanted.utterances))
            for channel in audio.chosen_channels(-1):
                samples = audio.channel(channel)
                samples = samples if audio.rate == RATE else resample(samples, audio.rate, RATE)
                for start in range(0, len(samples), seconds * RATE):
                    piece = np.asarray(samples[start : start + seconds * RATE], np.float32)
                    self.seconds += len(piece) / RATE
                    yield f"{key} {channel} {start:012d}", piece


def _gathered(pieces: Iterator[tuple[str, Array]], ample: float, minutes: float) -> list[tuple[str, Array]]:
    """In the order of their names, which keeps those of a speaker together."""
    kept, seconds, deadline = [], 0.0, time.monotonic() + 60 * minutes * _READING_SHARE
    for name, samples in pieces:
        if samples.any():
            kept.append((name, make_bank([(name, samples)]).samples))
            seconds += len(samples) / RATE
        if seconds >= _MOST_SECONDS or (seconds >= ample and time.monotonic() > deadline):
            break
    return sorted(kept, key=lambda pair: pair[0])


def pauses(samples: Array, weights: Weights) -> Array:
    """What lies well clear of speech, joined by short fades."""
    flags = decisions(speech_frames(samples, RATE, weights), VadOptions.threshold)[: len(samples) // _SHIFT]
    if not len(flags):
        return samples[:0]
    frames = samples[: len(flags) * _SHIFT].reshape(-1, _SHIFT)
    free = ~ndimage.maximum_filter1d(flags, 2 * _MARGIN_FRAMES + 1) & frames.any(axis=1)
    least_power, fade = _FAINT * frames[flags].var() if flags.any() else 0, np.linspace(0, np.pi / 2, _SHIFT)
    parts: list[Array] = []
    for (run,) in ndimage.find_objects(ndimage.label(free)[0]):
        if len(part := frames[run].copy()) >= _LEAST_PAUSE_FRAMES and part.var() > least_power:
            if parts:
                part[0] = part[0] * np.sin(fade) + parts[-1][-1] * np.cos(fade)
                parts[-1] = parts[-1][:-1]
            parts.append(part)
    return np.concatenate([frames[:0], *parts]).ravel()


def _seconds(pieces: list[tuple[str, Array]]) -> float:
    return sum(len(samples) for _, samples in pieces) / RATE


def _noise(reader: _Reader, options: AdaptOptions, weights: Weights, note: Note) -> list[tuple[str, Array]]:
    pieces = ((name, x if options.pure_noise else pauses(x, weights)) for name, x in reader.pieces(_LONG_PIECE))
    found = _seconds(noise := _gathered(pieces, _AMPLE_NOISE_SECONDS, options.minutes))
    said = f"{found:.0f} s of noise were found in {reader.seconds:.0f} s of recordings"
    if found < 0.5 * reader.seconds and not options.pure_noise:
        said += "; the rest is silent or was taken for speech, and --pure-noise would use it all"
    if found < LEAST_NOISE_SECONDS:
        raise InputError(f"{said}. At least {LEAST_NOISE_SECONDS} s are needed, so record some minutes of it alone")
    warn(f"only {said}. A few minutes would show more of its range") if found < _AMPLE_NOISE_SECONDS else note(said)
    return noise


def _speech(reader: _Reader, options: AdaptOptions, note: Note) -> list[tuple[str, Array]]:
    pieces = ((name, trimmed(x)) for name, x in reader.pieces(_SPEECH_PIECE) if x.any() and is_clean(x))
    found = _seconds(speech := _gathered(pieces, _AMPLE_SPEECH_SECONDS, options.minutes))
    said = f"{found / 60:.1f} minutes of clean speech were found in {reader.seconds / 60:.1f} minutes of recordings"
    remedy = (
        f"Speech is left out if it is clipped, or its pauses are not {CLEAN_DECIBELS} dB under it. "
        "It need not be your own: a public corpus such as LibriSpeech will do"
    )
    if found < LEAST_SPEECH_SECONDS:
        raise InputError(f"only {said}; give about half an hour as --speech. {remedy}")
    warn(f"only {said}, and half an hour would be better. {remedy}") if found < _AMPLE_SPEECH_SECONDS else note(said)
    return speech


def _rooms(reader: _Reader) -> Bank:
    """A response dies away, and a recording of a room's sound does not."""
    responses = []
    for name, samples in reader.pieces(_LONG_PIECE):
        peak, energies = int(np.abs(samples).argmax()), np.square(samples, dtype=np.float64)
        if energies[max(peak - _SHIFT, 0) : peak + RATE // 2].sum() > 0.7 * energies.sum():
            responses.append((name, samples))
    if not responses:
        raise InputError("--rooms has no impulse responses; give recordings of a room's sound as --noise")
    return make_bank(responses)


def _is_narrow(bank: Bank) -> bool:
    starts = np.linspace(0, len(bank.samples) - 2048, 200).astype(int)
    hertz, powers = signal.welch(bank.samples[starts[:, None] + np.arange(2048)], RATE, "blackmanharris", 512)
    return bool(np.median(powers[:, hertz > _NARROW_HERTZ].sum(axis=1) / (powers.sum(axis=1) + 1e-9)) < _NARROW_POWER)


def _split(pieces: list[tuple[str, Array]]) -> tuple[Bank, Bank]:
    """The start, and the end that is held out."""
    bank = make_bank(pieces)
    cut = int((1 - _HELD_SHARE) * len(bank.samples))
    first, last = (
        Bank(bank.samples[start:stop], np.unique(bank.bounds.clip(start, stop)) - start, ())
        for start, stop in ((0, cut), (cut, len(bank.samples)))
    )
    return first, last


def gather(options: AdaptOptions, weights: Weights, note: Note) -> Material:
    paths = {"noise": options.noise, "speech": options.speech, "rooms": options.rooms}
    readers = {kind: _Reader(path, note, whole=kind != "speech") for kind, path in paths.items() if path}
    rooms = [_rooms(readers["rooms"])] if options.rooms else []
    noise, speech = _noise(readers["noise"], options, weights, note), _speech(readers["speech"], options, note)
    corpora = [reader.corpus for reader in readers.values()]
    facts = b"\n".join([b"%d" % options.pure_noise, *map(identity_of, corpora)])
    identities = blake2b(facts, digest_size=16).hexdigest(), earlier_identity(options.pure_noise, corpora)
    origin: dict[str, str | float] = {
        "start": weights.fingerprint,
        "recordings": identities[0],
        "noise_seconds": round(_seconds(noise), 1),
        "speech_seconds": round(_seconds(speech), 1),
        "rooms": sum(len(bank.names) for bank in rooms),
    }
    training, held_out = (
        {"own": [own], "speech": [voices], "rooms": rooms}
        for own, voices in zip(_split(noise), _split(speech), strict=True)
    )
    narrow_noise = _is_narrow(training["own"][0])
    return Material(training, held_out, narrow_noise, _is_narrow(training["speech"][0]), origin, identities)
