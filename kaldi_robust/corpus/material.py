"""Reading a user's recordings of noise, speech and rooms, to adapt an estimator with."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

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
from kaldi_robust.estimator.training.banks import CLEAN_DECIBELS, Bank, at_bank_level, is_clean, make_bank, trimmed
from kaldi_robust.estimator.weights import Weights
from kaldi_robust.front_end.speech.detection import VadOptions, decisions
from kaldi_robust.front_end.speech.frames import speech_frames

_LEAST_NOISE_SECONDS = 10
_AMPLE_NOISE_SECONDS = 60
_LEAST_SPEECH_SECONDS = 60
_AMPLE_SPEECH_SECONDS = 900
_MOST_SECONDS = 7200  # of the noise and of the speech, which then take 230 MB each
_READING_SHARE = 0.15  # of the time goes to reading the noise, and as much to the speech, once there is ample

_LONG_PIECE_SECONDS = 300
_SPEECH_PIECE_SECONDS = 20
_SHIFT = RATE // 100
_MARGIN_FRAMES = 20  # around speech, which do not count as a pause
_LEAST_PAUSE_FRAMES = 50
_FAINT = 1e-4  # of the speech's power. A fainter pause has nothing to teach.
_LEAST_IMPULSE_SHARE = 0.7  # of a response's energy lies in the half second after its peak


class _Piece(NamedTuple):
    """A part of one channel of a recording, at 16 kHz."""

    name: str
    samples: Array


class _Reader:
    """Reads the utterances of a corpus, or else its `whole` recordings."""

    def __init__(self, path: str, note: Note, *, whole: bool) -> None:
        self.corpus = open_corpus(path, note)
        self.seconds_read = 0.0
        self._wanted = self.corpus.only(self.corpus.recordings) if whole else self.corpus
        self._path = path

    def pieces(self, seconds: int) -> Iterator[_Piece]:
        """Each channel, in pieces of up to that length."""
        size = seconds * RATE
        for done, (key, audio) in enumerate(in_random_order(self._wanted)):
            progress.report(f"Reading {self._path}", done, len(self._wanted.utterances))
            for channel in audio.chosen_channels(-1):
                samples = audio.channel(channel)
                if audio.rate != RATE:
                    samples = resample(samples, audio.rate, RATE)
                for start in range(0, len(samples), size):
                    piece = np.asarray(samples[start : start + size], np.float32)
                    self.seconds_read += len(piece) / RATE
                    yield _Piece(f"{key} {channel} {start:012d}", piece)


def _gathered(pieces: Iterable[_Piece], ample_seconds: float, minutes: float) -> tuple[list[_Piece], float]:
    """The pieces for which there is time and memory, and their seconds.

    They come in the order of their names, which keeps those of a speaker together.
    """
    deadline = time.monotonic() + 60 * minutes * _READING_SHARE
    kept = []
    seconds = 0.0
    for name, samples in pieces:
        if len(samples) and samples.min() < samples.max():
            kept.append(_Piece(name, at_bank_level(samples)))  # which halves their memory
            seconds += len(samples) / RATE
        if seconds >= _MOST_SECONDS or (seconds >= ample_seconds and time.monotonic() > deadline):
            break
    return sorted(kept, key=lambda piece: piece.name), seconds


def _pauses(samples: Array, weights: Weights) -> Array:
    """The samples that lie well clear of speech, joined by fades of one frame."""
    is_speech = decisions(speech_frames(samples, RATE, weights), VadOptions.threshold)[: len(samples) // _SHIFT]
    if not len(is_speech):
        return samples[:0]
    frames = samples[: len(is_speech) * _SHIFT].reshape(-1, _SHIFT)
    near_speech = ndimage.maximum_filter1d(is_speech, 2 * _MARGIN_FRAMES + 1)
    labels, _ = ndimage.label(~near_speech & frames.any(axis=1))
    least_power = _FAINT * frames[is_speech].var() if is_speech.any() else 0
    fade = np.linspace(0, np.pi / 2, _SHIFT)
    pauses: list[Array] = []
    for (run,) in ndimage.find_objects(labels):
        pause = frames[run].copy()
        if len(pause) >= _LEAST_PAUSE_FRAMES and pause.var() > least_power:
            if pauses:
                pause[0] = pause[0] * np.sin(fade) + pauses[-1][-1] * np.cos(fade)
                pauses[-1] = pauses[-1][:-1]
            pauses.append(pause)
    return np.concatenate([frames[:0], *pauses]).ravel()


def _is_impulse_response(samples: Array) -> bool:
    """A response dies away, and a recording of a room's sound does not."""
    peak = int(np.abs(samples).argmax())
    energies = np.square(samples, dtype=np.float64)
    near_peak = energies[max(peak - _SHIFT, 0) : peak + RATE // 2]
    return bool(near_peak.sum() > _LEAST_IMPULSE_SHARE * energies.sum())


class Recordings:
    """The recordings that the options name. All are found at once, so that a wrong name costs no time."""

    def __init__(self, options: AdaptOptions, note: Note) -> None:
        self._options = options
        self._note = note
        self._noise = _Reader(options.noise, note, whole=True)
        self._speech = _Reader(options.speech, note, whole=False)
        self._rooms = _Reader(options.rooms, note, whole=True) if options.rooms else None
        self._corpora = [reader.corpus for reader in (self._noise, self._speech, self._rooms) if reader]

    @cached_property
    def identity(self) -> str:
        """A digest by which an estimator's file knows these recordings again."""
        facts = [b"%d" % self._options.pure_noise, *map(identity_of, self._corpora)]
        return blake2b(b"\n".join(facts), digest_size=16).hexdigest()

    def have_identity(self, recorded: object) -> bool:
        """Whether a file that recorded this was made from these recordings, by any release."""
        return recorded == self.identity or recorded == earlier_identity(self._options.pure_noise, self._corpora)

    def noise(self, weights: Weights) -> Bank:
        """All of the noise if it is pure, or else the pauses that those weights find in it."""
        pure = self._options.pure_noise
        pieces = self._noise.pieces(_LONG_PIECE_SECONDS)
        if not pure:
            pieces = (_Piece(name, _pauses(samples, weights)) for name, samples in pieces)
        kept, seconds = _gathered(pieces, _AMPLE_NOISE_SECONDS, self._options.minutes)
        found = f"{seconds:.0f} s of noise were found in {self._noise.seconds_read:.0f} s of recordings"
        if seconds < 0.5 * self._noise.seconds_read and not pure:
            found += "; the rest is silent or was taken for speech, and --pure-noise would use it all"
        if seconds < _LEAST_NOISE_SECONDS:
            raise InputError(
                f"{found}. At least {_LEAST_NOISE_SECONDS} s are needed, so record some minutes of it alone"
            )
        if seconds < _AMPLE_NOISE_SECONDS:
            warn(f"only {found}. A few minutes would show more of its range")
        else:
            self._note(found)
        return make_bank(kept)

    def speech(self) -> Bank:
        """The pieces of speech that are clean, without the silence at their ends."""
        pieces = self._speech.pieces(_SPEECH_PIECE_SECONDS)
        clean = (piece for piece in pieces if piece.samples.any() and is_clean(piece.samples))
        trimmed_pieces = (_Piece(name, trimmed(samples)) for name, samples in clean)
        kept, seconds = _gathered(trimmed_pieces, _AMPLE_SPEECH_SECONDS, self._options.minutes)
        minutes_read = self._speech.seconds_read / 60
        found = f"{seconds / 60:.1f} minutes of clean speech were found in {minutes_read:.1f} minutes of recordings"
        remedy = (
            f"Speech is left out if it is clipped, or its pauses are not {CLEAN_DECIBELS} dB under it. "
            "It need not be your own: a public corpus such as LibriSpeech will do"
        )
        if seconds < _LEAST_SPEECH_SECONDS:
            raise InputError(f"only {found}; give about half an hour as --speech. {remedy}")
        if seconds < _AMPLE_SPEECH_SECONDS:
            warn(f"only {found}, and half an hour would be better. {remedy}")
        else:
            self._note(found)
        return make_bank(kept)

    def rooms(self) -> list[Bank]:
        """One bank of impulse responses, or none if the options name no rooms."""
        if not self._rooms:
            return []
        responses = [piece for piece in self._rooms.pieces(_LONG_PIECE_SECONDS) if _is_impulse_response(piece.samples)]
        if not responses:
            raise InputError("--rooms has no impulse responses; give recordings of a room's sound as --noise")
        return [make_bank(responses)]
