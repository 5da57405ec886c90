"""Measures of one channel that need no transcript, and the advice that follows from them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import to_matrix
from kaldi_robust.dsp.filterbank import FilterBank
from kaldi_robust.dsp.framing import FrameOptions
from kaldi_robust.dsp.lazy import Signal
from kaldi_robust.dsp.signal import FULL_SCALE
from kaldi_robust.dsp.spectrum import Framer
from kaldi_robust.estimator.bands import bin_frequencies
from kaldi_robust.estimator.weights import Weights
from kaldi_robust.front_end.speech.detection import VadOptions, decisions, share_their_speech
from kaldi_robust.front_end.speech.frames import SpeechFrames, speech_frames

COLUMNS = (
    "channel",
    "seconds",
    "level_dbfs",
    "speech_share",
    "snr_db",
    "echo_db",
    "bandwidth_hz",
    "clipped_share",
    "advice",
)
NOISY_DB = 20
ECHOING_DB = -15
NARROW_HERTZ = 4600
CLIPPED_SHARE = 0.002
LEAVE = "leave it as it is"
NO_SPEECH = "no speech"

_BAND_HERTZ = 250
_DECIBELS = range(-60, 240)
_VOICE_BANDS = slice(1, 12)
_FAINT_DB = 35  # under those bands
_STEADY_DB = 9  # steady noise spans about 6 dB in such a band
_LEAST_PEAK = 64  # under this, rounding alone puts many samples at the peak


class _Peak:
    """The largest of the values so far, and how many of them lie at it."""

    def __init__(self) -> None:
        self.size = 0.0
        self.count = 0

    def add(self, values: Array) -> None:
        largest = float(values.max(initial=0))
        if largest > 1.001 * self.size:
            self.size = largest
            self.count = 0
        self.count += int(np.count_nonzero(values >= max(0.999 * self.size, _LEAST_PEAK)))


class _Meter:
    """The level, the clipping and the bandwidth of a signal that comes in pieces."""

    def __init__(self, rate: float) -> None:
        framing = FrameOptions(sample_frequency=rate, dither=0, frame_shift=25, window_type="blackman")
        self._framer = Framer(framing)
        self._nyquist = rate / 2
        bands = int(np.ceil(self._nyquist / _BAND_HERTZ))
        band_of_bin = np.minimum(bin_frequencies(framing) // _BAND_HERTZ, bands - 1)
        self._bank = FilterBank(band_of_bin == np.arange(bands)[:, None])
        self._histograms = np.zeros((bands, len(_DECIBELS)), np.int64)
        self._energy = 0.0
        self._count = 0
        self._positive, self._negative = _Peak(), _Peak()

    def add(self, piece: Array) -> None:
        samples = piece.astype(np.float64)
        self._energy += float(samples @ samples)
        self._count += len(samples)
        self._positive.add(samples)
        self._negative.add(-samples)
        self._framer.add(piece, last=False)
        bands = len(self._histograms)
        for run in self._framer.spectra():
            powers = to_matrix(self._bank(run.bins), run.frames)
            decibels = 10 * np.log10(powers[powers.any(axis=1)] + 1e-20)
            steps = (decibels - _DECIBELS.start).clip(0, len(_DECIBELS) - 1).astype(np.int64)
            np.add.at(self._histograms, (np.arange(bands), steps), 1)

    def level(self) -> float | None:
        """In dB relative to full scale."""
        return 10 * float(np.log10(self._energy / self._count / FULL_SCALE**2)) if self._energy else None

    def clipped_share(self) -> float | None:
        """A few samples always lie at the peaks, and do not count."""
        if not self._count:
            return None
        return sum(peak.count for peak in (self._positive, self._negative) if peak.count > 3) / self._count

    def _quantile(self, share: float) -> Array:
        """For each band, the step of `_DECIBELS` under which that share of the frames lie."""
        counts = self._histograms.cumsum(axis=1)
        return np.asarray((counts >= share * counts[0, -1]).argmax(axis=1))

    def bandwidth(self, speech_share: float) -> float | None:
        """The top of the highest band that is not faint, and that varies as speech does, if there is speech."""
        if not self._histograms.any():
            return None
        quiet = self._quantile(0.2)
        loud = self._quantile(1 - 0.02 * (speech_share or 1))
        present = loud > np.median(loud[_VOICE_BANDS]) - _FAINT_DB
        varying = present & (loud - quiet >= _STEADY_DB)
        if speech_share and varying.any():
            present = varying
        return min(float(np.flatnonzero(present)[-1] + 1) * _BAND_HERTZ, self._nyquist)


def _decibels(above: float, below: float) -> float:
    return 10 * float(np.log10((above + 1e-30) / (below + 1e-30)))


def _measures(frames: SpeechFrames, meter: _Meter) -> dict[str, Any]:
    share = float(decisions(frames, VadOptions.threshold).mean()) if len(frames.chances) else None
    snr = echo = None
    if share and frames.powers is not None:
        speech, noise, late = frames.powers
        snr = _decibels(speech + late, noise)
        echo = _decibels(late, speech)
    return {
        "seconds": frames.seconds,
        "level_dbfs": meter.level(),
        "speech_share": share,
        "snr_db": snr,
        "echo_db": echo,
        "bandwidth_hz": meter.bandwidth(share or 0),
        "clipped_share": meter.clipped_share(),
    }


def faults_of(row: dict[str, Any]) -> list[str]:
    """What is wrong with the speech of a row of `COLUMNS`, if it has any."""
    if not row["speech_share"]:
        return []
    faults = {
        "noise": row["snr_db"] is not None and row["snr_db"] < NOISY_DB,
        "echo": row["echo_db"] is not None and row["echo_db"] > ECHOING_DB,
        "a narrow band": (row["bandwidth_hz"] or np.inf) < NARROW_HERTZ,
        "clipping": (row["clipped_share"] or 0) > CLIPPED_SHARE,
    }
    return [fault for fault, is_present in faults.items() if is_present]


def _advice(row: dict[str, Any], is_array: bool) -> str:
    if not row["speech_share"]:
        return NO_SPEECH
    faults = faults_of(row)
    remedies = []
    of_the_room = [fault for fault in faults if fault in ("noise", "echo")]
    if of_the_room:
        command = "wav-enhance"
        if is_array:
            command += " --beamform"
        elif "echo" in faults:
            command += " --dereverb"
        remedies.append(f"{' and '.join(of_the_room)}: {command}")
    if "a narrow band" in faults:
        remedies.append("a narrow band: compute-robust-feats, if the model knows only wide-band speech")
    if "clipping" in faults:
        remedies.append("clipping: compute-robust-feats")
    return "; ".join(remedies) or LEAVE


def inspected(signals: Iterable[tuple[int, Signal]], rate: float, weights: Weights) -> list[dict[str, Any]]:
    """A row of `COLUMNS` for each channel's number and signal. What cannot be measured is None."""
    rows = []
    channels = []
    for number, signal in signals:
        meter = _Meter(rate)
        frames = speech_frames(signal, rate, weights, meter.add)
        channels.append(frames)
        rows.append({"channel": number, **_measures(frames, meter)})
    is_array = share_their_speech(channels, VadOptions.threshold)
    return [{**row, "advice": _advice(row, is_array)} for row in rows]
