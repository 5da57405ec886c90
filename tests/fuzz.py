"""Fuzz the parsers that we wrote. Usage: python -m tests.fuzz TARGET [libFuzzer's options]      (needs atheris)

A parser may return or raise `InputError`. Any other end, a hang or a large allocation is a fault, and becomes a test.
"""

import io
import os
import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import atheris
import numpy as np
import soundfile

import kaldi_robust.dsp.warping  # first, since numba cannot compile its kernel once that is instrumented

with atheris.instrument_imports(include=["kaldi_robust"]):
    import kaldi_robust as kr
    from kaldi_robust.cli.command_line import parse
    from kaldi_robust.estimator.weights import parse_weights
    from kaldi_robust.io import specifiers, stats
    from kaldi_robust.io.audio import containers
    from kaldi_robust.io.audio import reading as audio
    from kaldi_robust.io.tables import reading as tables
    from kaldi_robust.programs.merge_robust_stats import KINDS

    kr.Mfcc  # noqa: B018 - imports the whole API

from tests.kaldi_models import encode, gmm_pieces, model_bytes, random_gmm
from tests.support import ROOT, speech, wav_bytes


def encoded(form, subtype=None):
    buffer = io.BytesIO()
    soundfile.write(buffer, speech(600), 16000, subtype, format=form)
    return buffer.getvalue()


def read_recording(data):
    containers.parts(io.BytesIO(data), 0, len(data))
    if data[:4] in (b"RIFF", b"RIFX", b"RF64"):  # the other decoders are not ours
        kr.read_audio("input", channel=0)


def read_archives(_):
    for _, load in tables.open_table("ark:input", audio.read_audio_entry):
        with suppress(kr.InputError):
            load()
    for read in (kr.read_alignments, lambda name: list(kr.read_matrices(name))):
        with suppress(kr.InputError):
            read("ark:input")


def read_specifiers(data):
    text = os.fsdecode(data)
    specifiers.files_mentioned(text)
    specifiers.files_mentioned(text, loosely=True)
    specifiers.files_overwritten(text)
    specifiers.split_offset(text)
    for read in (specifiers.parse_read_specifier, specifiers.parse_write_specifier):
        with suppress(kr.InputError):
            read(text)
    specifiers.select_range(np.zeros((5, 3)), specifiers.split_range(text)[1] or text)


def read_config(_):
    values = parse(["--config=input"], [kr.Mfcc]).values
    kr.Mfcc(**{name: value for name, value in values.items() if name in kr.Mfcc.__dataclass_fields__})


def read_models(_):
    with suppress(kr.InputError):
        kr.read_ubm("input")
    kr.read_model("input")


MATRICES = b"a [ 1 2\n 3 4 ]\nb \0BFM \4\1\0\0\0\4\1\0\0\0abcd c \0BCM2 " + bytes(8) + b"\1\0\0\0\1\0\0\0ab"
GMMS = [random_gmm(seed) for seed in range(4)]
TARGETS = {
    "wav": (
        read_recording,
        [wav_bytes(speech(50)), encoded("WAV", "MS_ADPCM"), *map(encoded, ("RF64", "WAVEX", "OGG", "MP3"))],
    ),
    "archives": (
        read_archives,
        [MATRICES, b"a 1 2 3\n", b"a " + wav_bytes(speech(9)), b"a AUDIO\1\x3e" + wav_bytes(speech(9))],
    ),
    "specifiers": (read_specifiers, [b"ark,t,scp:a,b", b"scp,p:cat 'x y' >z |", b"f.ark:12[0:2,1:2]"]),
    "configs": (
        read_config,
        [b"--dither=0 # x\n--num-mel-bins=40\n--frame-length=20\n--warp-type=bpt\n--warp=0.1,1.05\n"],
    ),
    "statistics": (
        lambda _: tables.read_object("input", lambda source: stats.read_stats(source, [*KINDS, kr.CleanModel])),
        [path.read_bytes() for path in (ROOT / "tests/formats").iterdir() if path.is_file() and path.suffix != ".npz"],
    ),
    "estimators": (parse_weights, [(ROOT / "tests/formats/estimator-2.npz").read_bytes()]),
    "models": (
        read_models,
        [
            *(model_bytes(GMMS, binary) for binary in (True, False)),
            *(encode(gmm_pieces(*GMMS[0]), binary) for binary in (True, False)),
        ],
    ),
}


def main(target, *options):
    read, seeds = TARGETS[target]
    findings = f"-artifact_prefix={Path.cwd()}/"
    os.environ["KALDI_ROBUST_NO_PIPES"] = "1"
    os.chdir(tempfile.mkdtemp())
    os.mkdir("corpus")
    for index, seed in enumerate(seeds):
        Path("corpus", str(index)).write_bytes(seed)
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", kr.InputWarning)

    def attempt(data):
        Path("input").write_bytes(data)
        with suppress(kr.InputError):
            read(data)

    atheris.Setup([target, "corpus", findings, "-timeout=10", "-rss_limit_mb=1000", *options], attempt)
    atheris.Fuzz()


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in TARGETS:
        sys.exit(f"{__doc__}\nTargets: {', '.join(TARGETS)}")
    main(*sys.argv[1:])
