"""Measures of one channel that need no transcript, and the advice that follows from them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from kaldi_robust.dsp.audio import Audio
from kaldi_robust.estimator.weights import load_weights
from kaldi_robust.front_end.speech.detection import VadOptions, decisions
from kaldi_robust.front_end.speech.frames import SpeechFrames, speech_frames
from kaldi_robust.front_end.speech.meter import Meter
from kaldi_robust.microphones.layout import Layout
from kaldi_robust.microphones.options import ARRAY, LayoutOptions
from kaldi_robust.microphones.stage import chain_for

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
    "layout",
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


def _advice(row: dict[str, Any], layout: Layout) -> str:
    if not row["speech_share"]:
        return NO_SPEECH
    faults = faults_of(row)
    remedies = []
    if any(leak.target == row["channel"] for leak in layout.leaks):
        remedies.append("another party's leak: kaldi-robust segment, or wav-enhance")
    is_array = layout.kind == ARRAY
    if is_array and row["channel"] in layout.clocks:
        remedies.append("out of step with another channel: wav-enhance --beamform")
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


def inspected(audio: Audio, numbers: Iterable[int], options: LayoutOptions) -> list[dict[str, Any]]:
    """A row of `COLUMNS` for each of those channels. What cannot be measured is None."""
    weights = load_weights(options.estimator)
    layout = chain_for(audio, options).layout
    rows = []
    for number in numbers:
        meter = Meter(audio.rate)
        frames = speech_frames(audio.channel(number), audio.rate, weights, meter.add)
        row = {"channel": number, **_measures(frames, meter)}
        rows.append({**row, "advice": _advice(row, layout), "layout": layout.kind})
    return rows
