"""Measures of one channel that need no transcript, and the advice that follows from them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from kaldi_robust.dsp.lazy import Signal
from kaldi_robust.estimator.weights import Weights
from kaldi_robust.front_end.speech.detection import VadOptions, decisions, share_their_speech
from kaldi_robust.front_end.speech.frames import SpeechFrames, speech_frames
from kaldi_robust.front_end.speech.meter import Meter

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


def _decibels(above: float, below: float) -> float:
    return 10 * float(np.log10((above + 1e-30) / (below + 1e-30)))


def _measures(frames: SpeechFrames, meter: Meter) -> dict[str, Any]:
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
        meter = Meter(rate)
        frames = speech_frames(signal, rate, weights, meter.add)
        channels.append(frames)
        rows.append({"channel": number, **_measures(frames, meter)})
    is_array = share_their_speech(channels, VadOptions.threshold)
    return [{**row, "advice": _advice(row, is_array)} for row in rows]
