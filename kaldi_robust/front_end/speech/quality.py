"""Measures of one channel that need no transcript, and the advice that follows from them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.dsp.blocks import from_blocks
from kaldi_robust.dsp.filterbank import FilterBank
from kaldi_robust.dsp.framing import FrameOptions
from kaldi_robust.dsp.lazy import Signal
from kaldi_robust.dsp.signal import FULL_SCALE
from kaldi_robust.dsp.spectrum import Framer
from kaldi_robust.estimator.bands import bin_frequencies
from kaldi_robust.estimator.weights import Weights
from kaldi_robust.front_end.speech.detection import VadOptions, decisions, hear_alike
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
NOISY_DB, ECHOING_DB, NARROW_HERTZ, CLIPPED_SHARE = 20, -15, 4600, 0.002
LEAVE, NO_SPEECH = "leave it as it is", "no speech"

_BAND_HERTZ, _DECIBELS = 250, range(-60, 240)
_FAINT_DB, _STEADY_DB = 35, 9  # steady noise spans about 6 dB in such a band
_LEAST_PEAK = 64  # under this, rounding alone puts many samples at the peak


class _Meter:
    """The level, the clipping and the bandwidth of a signal that comes in pieces."""

    def __init__(self, rate: float) -> None:
        framing = FrameOptions(sample_frequency=rate, dither=0, frame_shift=25, window_type="blackman")
        self._framer, self._nyquist, count = Framer(framing), rate / 2, int(np.ceil(rate / 2 / _BAND_HERTZ))
        self._bank = FilterBank(
            np.minimum(bin_frequencies(framing) // _BAND_HERTZ, count - 1) == np.arange(count)[:, None]
        )
        self._histograms = np.zeros((count, len(_DECIBELS)), np.int64)
        self._energy, self._count, self._peaks, self._at_peaks = 0.0, 0, [0.0, 0.0], [0, 0]

    def add(self, piece: Array) -> None:
        samples = piece.astype(np.float64)
        self._energy, self._count = self._energy + float(samples @ samples), self._count + len(samples)
        for side, values in enumerate((samples, -samples)):
            if (peak := float(values.max(initial=0))) > 1.001 * self._peaks[side]:
                self._peaks[side], self._at_peaks[side] = peak, 0
            self._at_peaks[side] += int(np.count_nonzero(values >= max(0.999 * self._peaks[side], _LEAST_PEAK)))
        self._framer.add(piece, last=False)
        for run in self._framer.spectra():
            bands = from_blocks(self._bank(run.bins), np.empty((run.frames, len(self._histograms)), np.float32))
            steps = (10 * np.log10(bands[bands.any(axis=1)] + 1e-20) - _DECIBELS.start).clip(0, len(_DECIBELS) - 1)
            np.add.at(self._histograms, (np.arange(bands.shape[1]), steps.astype(np.int64)), 1)

    def level(self) -> float | None:
        return 10 * float(np.log10(self._energy / self._count / FULL_SCALE**2)) if self._energy else None

    def clipped_share(self) -> float | None:
        """A few samples always lie at the peaks."""
        return sum(count for count in self._at_peaks if count > 3) / self._count if self._count else None

    def bandwidth(self, speech_share: float) -> float | None:
        """The top of the highest band that is not faint, and that varies as speech does, if there is speech."""
        if not (counts := self._histograms.cumsum(axis=1)).any():
            return None
        quiet, loud = (
            (counts >= share * counts[0, -1]).argmax(axis=1) for share in (0.2, 1 - 0.02 * (speech_share or 1))
        )
        live = loud > np.median(loud[1:12]) - _FAINT_DB
        if speech_share and (varying := live & (loud - quiet >= _STEADY_DB)).any():
            live = varying
        return min(float(np.flatnonzero(live)[-1] + 1) * _BAND_HERTZ, self._nyquist)


def _ratio(above: float, below: float) -> float:
    return 10 * float(np.log10((above + 1e-30) / (below + 1e-30)))


def _measures(heard: SpeechFrames, meter: _Meter) -> dict[str, Any]:
    share = float(decisions(heard, VadOptions.threshold).mean()) if len(heard.chances) else None
    snr = echo = None
    if share and heard.powers is not None:
        speech, noise, late = heard.powers
        snr, echo = _ratio(speech + late, noise), _ratio(late, speech)
    values = heard.seconds, meter.level(), share, snr, echo, meter.bandwidth(share or 0), meter.clipped_share()
    return dict(zip(COLUMNS[1:-1], values, strict=True))


def faults_of(row: dict[str, Any]) -> list[str]:
    limits = {
        "noise": row["snr_db"] is not None and row["snr_db"] < NOISY_DB,
        "echo": row["echo_db"] is not None and row["echo_db"] > ECHOING_DB,
        "a narrow band": (row["bandwidth_hz"] or np.inf) < NARROW_HERTZ,
        "clipping": (row["clipped_share"] or 0) > CLIPPED_SHARE,
    }
    return [fault for fault, is_present in limits.items() if is_present and row["speech_share"]]


def _advice(row: dict[str, Any], is_array: bool) -> str:
    if not row["speech_share"]:
        return NO_SPEECH
    faults, remedies = faults_of(row), []
    if room := [fault for fault in faults if fault in ("noise", "echo")]:
        option = " --beamform" if is_array else " --dereverb" * ("echo" in room)
        remedies.append(f"{' and '.join(room)}: wav-enhance{option}")
    if "a narrow band" in faults:
        remedies.append("a narrow band: compute-robust-feats, if the model knows only wide-band speech")
    if "clipping" in faults:
        remedies.append("clipping: compute-robust-feats")
    return "; ".join(remedies) or LEAVE


def inspected(signals: Iterable[tuple[int, Signal]], rate: float, weights: Weights) -> list[dict[str, Any]]:
    """A row of `COLUMNS` for each channel. What cannot be measured is None."""
    rows, channels = [], []
    for number, signal in signals:
        channels.append(speech_frames(signal, rate, weights, (meter := _Meter(rate)).add))
        rows.append({"channel": number, **_measures(channels[-1], meter)})
    is_array = hear_alike(channels, VadOptions.threshold)
    return [{**row, "advice": _advice(row, is_array)} for row in rows]
