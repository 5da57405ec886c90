"""--dereverb and --beamform through the programs."""

import io
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

import kaldi_robust as kr
from kaldi_robust.dsp.audio import Audio
from kaldi_robust.io.audio import spool
from kaldi_robust.microphones import stage
from kaldi_robust.microphones.options import SpatialOptions
from tests.microphones.arrays import clarity, scene
from tests.support import read_table, run, shell, wav_bytes


@pytest.fixture
def array():
    x = (scene()[0] * 32768).astype(np.int16)
    Path("a.wav").write_bytes(wav_bytes(x))
    Path("wav.scp").write_text("a a.wav\n")
    return x


def read(name):
    return soundfile.read(name, dtype="int16")[0]


@pytest.mark.parametrize("option", ["beamform", "dereverb"])
@pytest.mark.parametrize("online", [False, True])
def test_files_pipes_and_features_are_those_of_python(array, option, online):
    flags, options = [f"--{option}", f"--online={online}".lower()], {option: True, "online": online}
    expected = kr.enhance(array, 16000, **options)
    run("wav-enhance", *flags, "a.wav", "out.wav")
    np.testing.assert_allclose(read("out.wav"), expected, atol=1)
    piped = run("wav-enhance", *flags, "-", "-", input=Path("a.wav").read_bytes()).stdout
    np.testing.assert_allclose(read(io.BytesIO(piped)), expected, atol=1)
    run("compute-robust-feats", *flags, "scp:wav.scp", "ark:out.ark")
    np.testing.assert_allclose(read_table("ark:out.ark")["a"], kr.robust_feats({"a": array}, **options)["a"], atol=1e-3)


def test_no_strength_gives_the_plain_features_of_the_linear_filters(array):
    run("compute-robust-feats", "--beamform", "--strength=0", "scp:wav.scp", "ark:out.ark")
    expected = kr.Mfcc()(kr.enhance(array, 16000, beamform=True, strength=0), full_scale=32768, key="a")
    np.testing.assert_allclose(read_table("ark:out.ark")["a"], expected, atol=1e-2)


def test_channel_chooses_the_output_or_the_reference(array):
    run("wav-enhance", "--dereverb", "--channel=2", "a.wav", "out.wav")
    np.testing.assert_allclose(read("out.wav"), kr.enhance(array, 16000, dereverb=True)[:, 2], atol=1)
    Path("a.wav").write_bytes(wav_bytes(array * [1, 1, 0.05, 1]))
    run("wav-enhance", "--beamform", "--channel=2", "a.wav", "out.wav")
    assert 0.02 < read("out.wav").std() / array.std() < 0.05


def test_the_audio_around_a_segment_informs_its_filter(array):
    Path("segments").write_text("s a 2 3\n")
    Path("cut.wav").write_bytes(wav_bytes(array[32000:48000]))
    shell("wav-enhance --beamform --strength=0 --segments=segments scp:wav.scp ark:- | tail -c +3 >around.wav")
    run("wav-enhance", "--beamform", "--strength=0", "cut.wav", "alone.wav")
    around, alone = (clarity(read(name), scene()[1][32000:48000]) for name in ("around.wav", "alone.wav"))
    assert around > alone + 2


def test_a_file_for_each_channel_is_merged_in_wav_scp_and_a_dead_one_is_logged(array):
    if not shutil.which("sox"):
        pytest.skip("needs sox on PATH")
    for index, channel in enumerate([*array.T[:3], 0 * array[:, 0]]):
        Path(f"a.CH{index}.wav").write_bytes(wav_bytes(channel))
    Path("wav.scp").write_text("a sox -M a.CH?.wav -t wav - |\n")
    log = run("compute-robust-feats", "--beamform", "scp:wav.scp", "ark:out.ark").log
    assert "a: channel 3 is silent, so it is left out" in log
    expected = kr.robust_feats({"a": array[:, :3]}, beamform=True)["a"]
    np.testing.assert_allclose(read_table("ark:out.ark")["a"], expected, atol=0.1)


def test_a_long_result_waits_on_disk(array, monkeypatch):
    linear = stage.LinearStage(16000, 4, SpatialOptions(dereverb=True), 0)
    held = linear.signal(Audio(array, 16000))
    monkeypatch.setattr(spool, "HELD_BYTES", 100)
    np.testing.assert_array_equal(linear.signal(Audio(array, 16000))[:], held)
