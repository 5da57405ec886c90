import os

import pytest
from hypothesis import HealthCheck, settings

from tests.support import speech, wav_bytes

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=50, suppress_health_check=list(HealthCheck)
)
settings.register_profile("thorough", settings.get_profile("seeded"), derandomize=False, max_examples=500)
settings.load_profile("seeded")


def pytest_configure(config):
    """The tests keep their kernels to themselves, and their children inherit the place."""
    os.environ.setdefault("KALDI_ROBUST_CACHE", str(config.rootpath / ".pytest_cache" / "kernels"))


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def data(tmp_path):
    """A data directory in the working folder: speakers a and b, with two utterances each."""
    signals = {key: speech(19200 + 1600 * n, seed=n) for n, key in enumerate(["a1", "a2", "b1", "b2"])}
    for key, samples in signals.items():
        (tmp_path / f"{key}.wav").write_bytes(wav_bytes(samples))
    (tmp_path / "wav.scp").write_text("".join(f"{key} {key}.wav\n" for key in signals))
    (tmp_path / "utt2spk").write_text("".join(f"{key} {key[0]}\n" for key in signals))
    (tmp_path / "spk2utt").write_text("a a1 a2\nb b1 b2\n")
    return signals
