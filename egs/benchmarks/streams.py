"""The time that a live stream takes for each chunk, beside kaldi-native-fbank's, and its memory over an hour."""

from __future__ import annotations

import argparse
import os
import time
from collections.abc import Callable
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import kaldi_native_fbank as knf
import numpy as np

import kaldi_robust as kr
from egs.benchmarks.harness import print_table

RATE = 16000
FBANK = kr.Fbank(num_mel_bins=80, dither=0)


def native() -> Callable[[Any], Any]:
    """It takes a list faster than an array, and frames that have been read are dropped, as ours are."""
    options, taken = knf.FbankOptions(), 0
    options.frame_opts.dither, options.mel_opts.num_bins = 0, 80
    online = knf.OnlineFbank(options)

    def process(chunk: Any) -> Any:
        nonlocal taken
        online.accept_waveform(RATE, chunk.tolist())
        frames = np.array([online.get_frame(i) for i in range(taken, online.num_frames_ready)])
        online.pop(len(frames))
        taken += len(frames)
        return frames

    return process


STREAMS: dict[str, Callable[[], Callable[[Any], Any]]] = {
    "`kaldi-native-fbank`": native,
    "`FeatureStream`": lambda: kr.FeatureStream(FBANK, full_scale=32768).process,
    "`RobustStream`": lambda: kr.RobustStream(FBANK, full_scale=32768).process,
    "`EnhanceStream`": lambda: kr.EnhanceStream(RATE, full_scale=32768).process,
}


def chunk_times(chunks: list[Any]) -> dict[str, list[float]]:
    """The streams take turns of 200 chunks, so that a busy moment of the machine falls on them alike."""
    streams, times = {name: make() for name, make in STREAMS.items()}, {name: [] for name in STREAMS}
    for first in range(0, len(chunks), 200):
        for name, process in streams.items():
            for chunk in chunks[first : first + 200]:
                start = time.perf_counter()
                process(chunk)
                times[name].append(time.perf_counter() - start)
    return {name: values[200:] for name, values in times.items()}


def resident_megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("audio", help="a file of speech at 16 kHz, which is repeated")
    samples = kr.read_audio(parser.parse_args().audio)[0].astype(np.float32)
    rows = []
    for milliseconds, count in ((10, 3200), (100, 1200)):
        chunks = list(np.resize(samples, (count, RATE * milliseconds // 1000)))
        for name, times in chunk_times(chunks).items():
            percentiles = (f"{1e6 * value:.0f}" for value in np.percentile(times, [50, 99]))
            rows.append((name, milliseconds, *percentiles, f"{milliseconds / 1000 / np.mean(times):.0f}"))
    print_table(("80-bin fbank", "Chunk, ms", "Median, µs", "99th percentile, µs", "Times real time"), rows)
    rows = []
    for name in ("`FeatureStream`", "`RobustStream`"):
        process, sizes = STREAMS[name](), []
        for minutes in (1, 59):
            for chunk in islice(cycle(chunks), 600 * minutes):
                process(chunk)
            sizes.append(f"{resident_megabytes():.1f}")
        rows.append((name, *sizes))
    print_table(("Resident MB", "After a minute", "After an hour"), rows)


if __name__ == "__main__":
    main()
