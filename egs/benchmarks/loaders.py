"""Each adapter beside the library that it stands in for, in a PyTorch DataLoader with one worker.

It needs:

    pip install torch torchaudio lhotse transformers
"""

from __future__ import annotations

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import soundfile

import kaldi_robust as kr
from egs.benchmarks.harness import listed_files, print_table
from egs.public_data import AN4, require, script_parser

Extract = Callable[[Any], Any]


def pairs() -> dict[str, tuple[Extract, Extract]]:
    """Theirs and ours, on an array within ±1."""
    import lhotse
    import torch
    import torchaudio.compliance.kaldi
    import transformers

    from kaldi_robust.adapters import lhotse as our_lhotse
    from kaldi_robust.adapters import torchaudio as our_torchaudio

    whisper, theirs, ours = transformers.WhisperFeatureExtractor(), lhotse.Fbank(), our_lhotse.Fbank()

    def tensors(function: Any, **options: Any) -> Extract:
        return lambda x: function(torch.from_numpy(x)[None], **options)

    libraries = torchaudio.compliance.kaldi, our_torchaudio
    return {
        "Lhotse `Fbank`": (lambda x: theirs.extract(x, 16000), lambda x: ours.extract(x, 16000)),
        "torchaudio `fbank`, 80 bins": tuple(tensors(library.fbank, num_mel_bins=80) for library in libraries),
        "torchaudio `mfcc`": tuple(tensors(library.mfcc) for library in libraries),
        "`WhisperFeatureExtractor`": (
            lambda x: whisper(x, sampling_rate=16000).input_features[0],
            lambda x: kr.whisper_log_mel(x, full_scale=1),
        ),
    }


def epoch_seconds(paths: list[str], extract: Extract) -> float:
    """Reading, features, padding and the way back from the worker."""
    import torch

    def collate(batch: list[str]) -> Any:
        feats = [torch.as_tensor(extract(soundfile.read(path, dtype="float32")[0])) for path in batch]
        return torch.nn.utils.rnn.pad_sequence(feats, batch_first=True)

    collate(paths[:1])
    start = time.perf_counter()
    for _ in torch.utils.data.DataLoader(paths, 16, num_workers=1, collate_fn=collate, multiprocessing_context="fork"):
        pass
    return time.perf_counter() - start


def main() -> None:
    parser = script_parser(__doc__, AN4, "data/an4/train/wav.scp")
    parser.add_argument("wav_scp", type=Path, help="a list of mono files at 16 kHz")
    parser.add_argument("--rounds", type=int, default=3, help="the best of this many epochs counts (3)")
    arguments = parser.parse_args()
    require("torch", "torchaudio", "lhotse", "transformers")
    import torch

    paths = list(listed_files(arguments.wav_scp).values())
    torch.set_num_threads(1)
    rows = []
    for name, both in pairs().items():
        theirs, ours = map(
            min, zip(*([epoch_seconds(paths, f) for f in both] for _ in range(arguments.rounds)), strict=True)
        )
        rows.append((name, f"{theirs:.2f}", f"{ours:.2f}", f"{theirs / ours:.1f}"))
    print_table((f"{len(paths)} utterances", "Theirs, s", "Ours, s", "Ratio"), rows)


if __name__ == "__main__":
    main()
