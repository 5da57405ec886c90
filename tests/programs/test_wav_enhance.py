"""wav-enhance, enhance and EnhanceStream."""

import io
import os
import shutil
import subprocess
import sys
from pathlib import Path

import kaldi_native_io
import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from scipy.special import logit

import kaldi_robust as kr
from kaldi_robust.estimator.bands import USUAL_CENTRES
from kaldi_robust.estimator.description import BAND_OUTPUTS, Description, Layer, Read
from kaldi_robust.estimator.weights import Weights
from kaldi_robust.simulate.voices import slowed
from tests.support import (
    ROOT,
    SHARED,
    echoing,
    environment,
    kaldi,
    needs_kaldi,
    needs_shared,
    read_sentence,
    read_table,
    real_speaker,
    run,
    speech,
    wav_bytes,
)


def pcm(source):
    return soundfile.read(source, dtype="int16")


def assert_rounded(actual, expected):
    assert actual.shape == expected.shape
    np.testing.assert_allclose(actual, expected, atol=0.51)


@pytest.mark.parametrize("rate", [8000, 11025, 16000, 22050, 44100, 48000])
def test_a_slight_strength_gives_the_input_back_at_any_rate(rate):
    samples = speech(rate // 2 + 7, rate=rate)
    np.testing.assert_allclose(kr.enhance(samples, rate, strength=1e-6), samples, atol=0.5)
    np.testing.assert_array_equal(kr.enhance(samples, rate, strength=0), samples)


@pytest.mark.parametrize(
    ("outputs", "strength", "kept"),
    [(4, 0.5, 0.65), (4, 0.85, 0.3917), (4, 1, 0.09), (2, 0.5, 0.545), (2, 0.85, 0.2265)],
)
def test_a_gain_for_audio_is_softened_to_its_root_below_full_strength(outputs, strength, kept):
    """Every gain is 0.09. An estimator with two outputs has only the gain for features."""
    layer = Layer("output", "linear", outputs, (Read("input"),))
    description = Description(USUAL_CENTRES, 0, (layer,), BAND_OUTPUTS[:outputs])
    arrays = {name: np.full(shape, logit(0.09) * ("bias" in name)) for name, shape in description.arrays.items()}
    Weights(description, {name: x.astype(np.float16) for name, x in arrays.items()}).save("e.npz")
    output = kr.enhance(speech(), 16000, strength=strength, estimator="e.npz")
    np.testing.assert_allclose(output, speech() * np.sqrt(0.003 + 0.997 * kept**2), rtol=2e-3, atol=1)


@needs_shared
@pytest.mark.parametrize("rate", [8000, 16000, 44100])
@pytest.mark.parametrize("online", [False, True])
def test_noisy_speech_comes_closer_to_the_clean_samples(rate, online):
    clean = signal.resample_poly(np.concatenate(list(real_speaker().values())[:4]) / 32768, rate, 16000)
    noise = np.random.default_rng(0).normal(0, clean.std() / 2, len(clean))
    for options, left in (({"strength": 1}, 0.6), ({}, 0.65)):
        assert (kr.enhance(clean + noise, rate, online=online, **options) - clean).std() < left * noise.std()
    assert (kr.enhance(clean, rate, online=online) - clean).std() < 0.15 * clean.std()


@pytest.mark.parametrize("online", [False, True])
def test_clean_speech_is_left_alone_until_noise_sets_in(online):
    clean = np.tile(read_sentence(), 3)
    noise = np.random.default_rng(0).normal(0, clean.std() / 2, len(clean)) * (np.arange(len(clean)) > 160000)
    output = kr.enhance(clean + noise, 16000, online=online, full_scale=32768)
    assert_rounded(output[24000:159000], clean[24000:159000])
    assert (output - clean)[168000:].std() < 0.6 * noise[168000:].std()


def decibels_lost(samples, output):
    return 20 * np.log10(samples.std() / output.std())


@pytest.mark.parametrize("online", [False, True])
def test_noise_in_a_room_is_treated_gently_but_for_full_strength(online):
    """A strength of 0.85 to the fourth power can take 6.4 dB at most."""
    dry = np.pad(np.tile(read_sentence(), 2), (0, 24000)) / 32768
    noise = np.random.default_rng(0).normal(0, dry.std() / 5, len(dry))

    def lost_in_pause(spoken, **options):
        return decibels_lost(noise[-8000:], kr.enhance(spoken + noise, 16000, online=online, **options)[-8000:])

    assert 4 < lost_in_pause(echoing(dry)) < 6.5
    assert min(lost_in_pause(dry), lost_in_pause(0), lost_in_pause(echoing(dry), strength=1)) > 8


@pytest.mark.parametrize("online", [False, True])
@pytest.mark.parametrize("drop", [10, 20, 30])
def test_a_quiet_turn_after_a_loud_one_keeps_its_level(online, drop):
    loud = read_sentence() / 32768
    quiet = signal.resample_poly(loud, 7, 8) * 10 ** (-drop / 20)  # another voice
    output = kr.enhance(np.concatenate([loud, quiet]), 16000, online=online)[len(loud) :]
    assert abs(decibels_lost(quiet[:40000], output[:40000])) < 1.5


@pytest.mark.parametrize("online", [False, True])
@pytest.mark.parametrize(("higher", "slower"), [(1.5, 1), (1, 4), (1.5, 4)])
def test_a_high_or_held_voice_keeps_its_level(online, higher, slower):
    spoken = read_sentence()[:48000] / 32768
    voice = slowed(signal.resample(spoken, int(len(spoken) / higher)), slower * len(spoken))
    assert abs(decibels_lost(voice, kr.enhance(voice, 16000, online=online))) < 1.5


@needs_shared
@pytest.mark.skipif(not shutil.which("sox"), reason="needs sox")
@pytest.mark.parametrize("online", [False, True])
@pytest.mark.parametrize(
    ("words", "span"),
    [
        ("{0}/4992-41797-0000.flac -v 0.1 {0}/5142-33396-0001.flac in.wav", slice(104000, 136000)),
        ("{0}/237-134500-0008.flac in.wav trim 0 3 pitch 700 tempo -s 0.25", slice(None)),
    ],
)
def test_other_speakers_keep_their_level_when_quiet_or_high(online, words, span):
    subprocess.run(["sox", "-D", *(word.format(SHARED / "data/librispeech") for word in words.split())], check=True)
    run("wav-enhance", f"--online={online}", "in.wav", "out.wav")
    assert abs(decibels_lost(pcm("in.wav")[0][span], pcm("out.wav")[0][span])) < 1.5


def test_a_live_source_may_open_with_a_faint_pause_but_not_with_noise():
    hiss = np.random.default_rng(0).normal(0, 1, 8000)
    assert_rounded(kr.enhance(4 * hiss, 16000, online=True, full_scale=32768), 4 * hiss)
    assert kr.enhance(400 * hiss, 16000, online=True, full_scale=32768).std() < 150


@given(length=st.one_of(st.integers(0, 500), st.integers(0, 6000)), cuts=st.lists(st.integers(0, 6000), max_size=6))
def test_any_chunking_gives_the_whole_within_the_latency(length, cuts):
    samples = speech(length)
    stream = kr.EnhanceStream(16000)
    parts = []
    fed = 0
    for chunk in np.split(samples, sorted(cuts)):
        parts.append(stream.process(chunk))
        fed += len(chunk)
        assert fed - sum(map(len, parts)) <= 16000 * stream.latency
    joined = np.concatenate([*parts, stream.finish()])
    assert len(joined) == length
    np.testing.assert_allclose(joined, kr.enhance(samples, 16000, online=True), atol=0.01)


def test_channels_scales_and_silence():
    stereo = np.c_[speech(), speech(seed=1)]
    expected = np.c_[kr.enhance(stereo[:, 0], 16000), kr.enhance(stereo[:, 1], 16000)]
    np.testing.assert_array_equal(kr.enhance(stereo, 16000), expected)
    np.testing.assert_allclose(kr.enhance(stereo.T / 32768, 16000), expected.T / 32768, atol=1e-6)
    assert not kr.enhance(np.zeros(5000), 16000).any()


def test_full_scale_never_wraps_around():
    loud = speech() / 2000
    soundfile.write("in.wav", loud, 16000, "FLOAT")
    assert "clipped" in run("wav-enhance", "--strength=0.2", "in.wav", "out.wav").log
    assert_rounded(pcm("out.wav")[0], (32768 * kr.enhance(loud, 16000, strength=0.2)).clip(-32768, 32767))
    square = kr.enhance((np.sign(speech()) * 32767).astype(np.int16), 16000, strength=1)
    assert square.max() <= 32767 and square.min() >= -32768


def test_a_stream_survives_a_bad_chunk_and_refuses_one_after_its_end():
    stream = kr.EnhanceStream(16000)
    with pytest.raises(kr.InputError, match="NaN"):
        stream.process([np.nan])
    assert len(stream.process(speech())) + len(stream.finish()) == 19200
    with pytest.raises(kr.InputError, match="finished"):
        stream.process(speech())


@pytest.mark.parametrize("online", [False, True])
def test_files_and_pipes_keep_the_rate_and_each_channel(online):
    stereo, flag = np.c_[speech(), speech(seed=1)], f"--online={online}"
    soundfile.write("in.flac", stereo, 22050)
    run("wav-enhance", flag, "in.flac", "out.wav")
    piped = run("wav-enhance", flag, "-", "-", input=wav_bytes(stereo, 22050)).stdout
    assert piped == Path("out.wav").read_bytes() and pcm("out.wav")[1] == 22050
    assert_rounded(pcm("out.wav")[0], kr.enhance(stereo, 22050, online=online))
    one = run("wav-enhance", flag, "--channel=1", "in.flac", "-").stdout
    np.testing.assert_array_equal(pcm(io.BytesIO(one))[0], pcm("out.wav")[0][:, 1])


def test_tables_with_segments(data):
    Path("segments").write_text("x a1 0.1 0.6\ny b2 0.5 -1\n")
    run("wav-enhance", "--segments=segments", "scp:wav.scp", "ark,scp:out.ark,out.scp")
    with kaldi_native_io.SequentialWaveReader("scp:out.scp") as table:
        ours = {key: wave.data.numpy()[0].copy() for key, wave in table}
    assert_rounded(ours["x"], kr.enhance(data["a1"][1600:9600], 16000))
    assert_rounded(ours["y"], kr.enhance(data["b2"][8000:], 16000))


def test_raw_samples_come_out_while_they_go_in():
    command = [sys.executable, ROOT / "bin/wav-enhance", "--online", "--raw-rate=16000", "-", "-"]
    data = speech().tobytes()
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        process.stdin.write(data[:6401])
        early = b""
        while len(early) < 4000:
            early += process.stdout.read(4000 - len(early))
        rest = process.communicate(data[6401:])[0]
    assert_rounded(np.frombuffer(early + rest, "<i2"), kr.enhance(speech(), 16000, online=True))


@needs_kaldi
def test_it_serves_as_a_line_of_kaldis_wav_scp(data):
    Path("piped.scp").write_text("a1 wav-enhance a1.wav - |\n")
    kaldi("compute-fbank-feats", "--dither=0", "scp:piped.scp", "ark:out.ark", env=environment())
    expected = kr.Fbank(dither=0)(kr.enhance(data["a1"], 16000).round(), full_scale=32768)
    np.testing.assert_allclose(read_table("ark:out.ark")["a1"], expected, atol=2e-3)


def test_a_folder_becomes_a_folder_and_a_bad_file_is_skipped():
    os.makedirs("in/sub dir")
    for name in ("a.wav", "a.flac", "sub dir/b.flac"):
        soundfile.write(f"in/{name}", speech(), 16000)
    Path("in/bad.wav").write_text("not audio")
    log = run("wav-enhance", "--nj=2", "in", "out").log
    assert "bad.wav: cannot decode" in log and "Done 3 out of 4" in log
    written = sorted(str(path) for path in Path("out").rglob("*.wav"))
    assert written == ["out/a.flac.wav", "out/a.wav", "out/sub dir/b.wav"]
    assert_rounded(pcm(written[2])[0], kr.enhance(speech(), 16000))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("a1.wav a1.wav", "also an input"),
        ("a1.wav link.wav", "also an input"),
        (". .", "also an input"),
        (". inside", "lies within"),
        ("a1.wav out.mp3", "WAV"),
        ("--online a1.wav out.flac", "FLAC is for whole files"),
        ("scp:wav.scp out.wav", "two tables"),
        ("--segments=s a1.wav out.wav", "need tables"),
        ("--raw-rate=8000 a1.wav out.wav", "needs --online"),
    ],
)
def test_misuse_names_its_cause_and_changes_nothing(data, words, message):
    os.symlink("a1.wav", "link.wav")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert message in run("wav-enhance", *words.split(), status=1).log
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_failed_run_leaves_no_file(data):
    before = set(os.listdir())
    run("wav-enhance", "head -c 9000 a1.wav; exit 3 |", "out.wav", status=255)
    assert set(os.listdir()) == before
