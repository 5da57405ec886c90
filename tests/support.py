"""What many tests need: signals, files, and ways to run our programs and Kaldi's."""

import os
import pty
import struct
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import kaldi_native_io
import numpy as np
import pytest
from scipy import signal

from egs.kaldi import MISSING, kaldi_folders, kaldi_program

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"
KALDI_ROOT = os.environ.get("KALDI_ROOT")

needs_shared = pytest.mark.skipif(not (SHARED / "data").is_dir(), reason="the reference data in ../shared is absent")
needs_kaldi = pytest.mark.skipif(not kaldi_folders(), reason=MISSING)
needs_kaldi_scripts = pytest.mark.skipif(
    not (kaldi_folders() and KALDI_ROOT), reason="needs Kaldi's programs, and its steps/ and utils/ in KALDI_ROOT"
)


def speech(length=19200, seed=0, rate=16000):
    """int16 harmonics that swell and fade, over noise."""
    rng = np.random.default_rng(seed)
    time = np.arange(length) / rate
    pitch = rng.uniform(90, 250)
    voiced = sum(np.sin(2 * np.pi * k * pitch * time + rng.uniform(0, 6)) / k for k in range(1, 15))
    return (3000 * voiced * np.sin(7 * time + seed) ** 2 + rng.normal(0, 200, length)).astype(np.int16)


def read_sentence():
    """The demo's, which the estimator has not heard."""
    import soundfile

    return soundfile.read(next((ROOT / "egs/demo/speech").glob("*.flac")), dtype="int16")[0]


def echoing(samples, rate=16000):
    """In a room with a decay time of 0.5 s, whose echo is as strong as the direct sound."""
    tail = np.random.default_rng(0).normal(0, 1, rate // 2) * np.geomspace(1, 1e-3, rate // 2)
    return signal.fftconvolve(samples, np.r_[1, tail / np.linalg.norm(tail)] / np.sqrt(2))[: len(samples)]


def real_speaker():
    """One of AN4's test speakers, whom no built-in data has heard."""
    import soundfile

    paths = sorted((SHARED / "data/an4/wav/an4test_clstk/mdms2").glob("*.wav"))
    return {path.stem: soundfile.read(path, dtype="int16")[0] for path in paths}


def wav_bytes(samples, rate=16000, data_size=None, before=b"", after=b""):
    """16-bit WAV, with extra chunks around the samples, or with the false size of a pipe."""
    samples = np.asarray(samples, "<i2")
    channels = 1 if samples.ndim == 1 else samples.shape[1]
    form = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, channels, rate, 2 * channels * rate, 2 * channels, 16)
    size = samples.nbytes if data_size is None else data_size
    total = min(36 + len(before) + size + len(after), 0xFFFFFFFF)
    head = b"RIFF" + struct.pack("<I", total) + b"WAVE" + form + before + b"data" + struct.pack("<I", size)
    return head + samples.tobytes() + after


def _finish(command, status, **settings):
    settings.setdefault("input", b"")
    result = subprocess.run(command, capture_output=True, timeout=300, **settings)
    result.log = os.fsdecode(result.stderr)
    assert "Traceback" not in result.log and "unexpected" not in result.log, result.log
    assert result.returncode == status, result.log
    return result


def run(program, *words, status=0, **settings):
    """Run one of our launchers, and check its status. The result's `log` is its standard error."""
    return _finish([sys.executable, ROOT / "bin" / program, *map(str, words)], status, **settings)


def on_terminal(program, *words, stdout=None):
    """All that one of our launchers shows on a terminal."""
    terminal, device = pty.openpty()
    shown, command = b"", [sys.executable, ROOT / "bin" / program, *map(str, words)]
    with subprocess.Popen(command, stdout=stdout or device, stderr=device) as process, suppress(OSError):
        os.close(device)
        while piece := os.read(terminal, 4096):  # which fails once the program has gone
            shown += piece
    os.close(terminal)
    assert process.returncode == 0, shown
    return shown.decode()


def environment():
    """Our programs first on PATH, then Kaldi's."""
    folders = [ROOT / "bin", Path(sys.executable).parent, *kaldi_folders()]
    return {**os.environ, "PATH": os.pathsep.join([*map(str, folders), os.environ["PATH"]])}


def shell(script, status=0, **settings):
    """Run a pipeline as a recipe would."""
    settings.setdefault("env", environment())
    return _finish(["bash", "-o", "pipefail", "-c", script], status, **settings)


def kaldi(program, *words, **settings):
    """Run one of Kaldi's own programs."""
    return _finish([kaldi_program(program), *map(str, words)], 0, **settings)


def read_table(rspecifier, reader=kaldi_native_io.SequentialFloatMatrixReader):
    """A table, by a reader that is not ours."""
    with reader(str(rspecifier)) as table:
        return {key: np.array(value) for key, value in table}


def write_table(wspecifier, entries, writer=kaldi_native_io.FloatMatrixWriter):
    """A table, by a writer that is not ours."""
    with writer(str(wspecifier)) as table:
        for key, value in entries.items():
            table.write(key, value)


def assert_tables_close(actual, expected, atol=0.0):
    assert list(actual) == list(expected)
    for key, value in expected.items():
        assert actual[key].shape == value.shape, key
        np.testing.assert_allclose(actual[key], value, rtol=0, atol=atol, err_msg=key)


def as_flags(options):
    """Keyword options as command-line words."""
    return [f"--{name.replace('_', '-')}={str(value).lower()}" for name, value in options.items()]
