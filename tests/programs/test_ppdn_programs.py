"""apply-ppdn, compute-ppdn-stats and --ppdn, through their launchers."""

import io
import os
import select
import signal
import subprocess
import sys
import time
import wave
from contextlib import contextmanager
from pathlib import Path

import kaldi_native_io
import numpy as np
import pytest
import soundfile

import kaldi_robust as kr
from kaldi_robust.papers.ppdn.audio import apply_ppdn, ppdn_normalizer
from kaldi_robust.papers.ppdn.stats import PpdnStats
from tests.kaldi_models import encode, gmm_pieces, model_bytes, random_gmm
from tests.support import ROOT, assert_tables_close, kaldi, needs_kaldi, read_table, run, shell, speech, wav_bytes

FORMS = [False, True]


def rounded(samples, rate=16000, **options):
    return np.rint(apply_ppdn(samples, rate, **options)).clip(-32768, 32767).astype(np.int16)


def read_wav(name):
    """By the standard library, which trusts the header."""
    with wave.open(name) as file:
        samples = np.frombuffer(file.readframes(file.getnframes()), "<i2")
        assert len(samples) == file.getnframes()
        return samples, file.getframerate()


def read_waves(rspecifier):
    with kaldi_native_io.SequentialWaveReader(rspecifier) as table:
        return {key: np.array(value.data.numpy()[0]) for key, value in table}


@pytest.mark.parametrize("online", FORMS)
def test_a_file_at_any_rate_needs_no_preparation(online):
    samples = speech(80000, rate=44100)
    Path("in.wav").write_bytes(wav_bytes(samples, 44100, after=b"LIST\4\0\0\0INFO"))
    run("apply-ppdn", f"--online={online}", "in.wav", "out.wav")
    assert Path("out.wav").read_bytes() == wav_bytes(rounded(samples, 44100, online=online), 44100)


@pytest.mark.parametrize("online", FORMS)
def test_weights_of_one_give_back_the_file(online):
    content = wav_bytes(np.random.default_rng(0).integers(-32768, 32768, 20001))
    result = run("apply-ppdn", f"--online={online}", "--max-exponent=1", "-", "-", input=content)
    assert result.stdout == content and "WARNING" not in result.log


@pytest.mark.parametrize("online", FORMS)
def test_a_table_equals_a_pipe_in_wav_scp(data, online):
    run("apply-ppdn", f"--online={online}", "scp:wav.scp", "ark,scp:out.ark,out.scp")
    assert_tables_close(read_waves("scp:out.scp"), {key: rounded(each, online=online) for key, each in data.items()})
    Path("piped.scp").write_text(f"a1 apply-ppdn --online={online} a1.wav - |\n")
    shell("compute-mfcc-feats scp:piped.scp ark:piped.ark && compute-mfcc-feats ark:out.ark ark:table.ark")
    np.testing.assert_array_equal(read_table("ark:piped.ark")["a1"], read_table("ark:table.ark")["a1"])


def test_speakers_share_exponents_and_a_bad_utterance_costs_only_itself(data):
    Path("b1.wav").write_bytes(wav_bytes([]))
    log = run("apply-ppdn", "--utt2spk=ark:utt2spk", "scp:wav.scp", "ark:out.ark").log
    assert "Skipping b1: it has no samples" in log and "Done 3 out of 4" in log
    a1, a2 = (
        np.rint(np.concatenate([*pieces])) for pieces in ppdn_normalizer(16000).together([data["a1"], data["a2"]])
    )
    assert_tables_close(read_waves("ark:out.ark"), {"a1": a1, "a2": a2, "b2": rounded(data["b2"])})
    assert np.abs(a1 - rounded(data["a1"])).max() > 2


@contextmanager
def live(output):
    """apply-ppdn --online, with its input open."""
    command = [sys.executable, ROOT / "bin/apply-ppdn", "--online", "-", output]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        try:
            yield process
        finally:
            process.kill()


def test_a_live_pipe_answers_each_piece_before_the_next():
    samples, received = speech(6400), b""
    content = wav_bytes(samples, data_size=0xFFFFFFFF)
    with live("-") as process:
        start = 0
        for count in (3040, 3200, 4800):
            stop = 44 + 2 * count + 1  # in the middle of a sample
            process.stdin.write(content[start:stop])
            start, due = stop, 44 + 2 * (count - 1440)
            while len(received) < due:
                assert select.select([process.stdout], [], [], 120)[0], "no output while the input is open"
                piece = process.stdout.read(1 << 16)
                assert piece
                received += piece
            assert len(received) == due
        received += process.communicate(content[start:])[0]
    assert process.returncode == 0
    assert received == wav_bytes(rounded(samples, online=True), data_size=0xFFFFFFFF)


def test_an_interrupted_recording_is_kept_with_its_true_length():
    with live("out.wav") as process:
        process.stdin.write(wav_bytes(speech(8000), data_size=0))
        deadline = time.monotonic() + 120
        while not os.path.exists("out.wav") or os.path.getsize("out.wav") < 44 + 2 * 6560:
            assert time.monotonic() < deadline and process.poll() is None
            time.sleep(0.02)
        process.terminate()
        assert process.wait() == 128 + signal.SIGTERM
    np.testing.assert_array_equal(read_wav("out.wav")[0], rounded(speech(8000), online=True)[:6560])


@pytest.mark.parametrize(("form", "subtype"), [("WAV", "PCM_24"), ("WAV", "MS_ADPCM"), ("FLAC", "PCM_16")])
def test_online_reads_other_formats_and_one_channel_of_two(form, subtype):
    file = io.BytesIO()
    soundfile.write(file, np.c_[speech(30000), speech(30000, 1)], 16000, subtype, format=form)
    run("apply-ppdn", "--online", "--channel=1", "-", "out.wav", input=file.getvalue())
    decoded = soundfile.read(io.BytesIO(file.getvalue()))[0][:, 1] * 32768
    np.testing.assert_array_equal(read_wav("out.wav")[0], rounded(decoded, online=True, full_scale=32768))


@pytest.mark.parametrize("online", FORMS)
def test_cut_off_and_empty_files(online):
    result = run("apply-ppdn", f"--online={online}", "-", "out.wav", input=wav_bytes(speech())[: 44 + 20001])
    assert "cut off" in result.log
    np.testing.assert_array_equal(read_wav("out.wav")[0], rounded(speech()[:10000], online=online))
    run("apply-ppdn", f"--online={online}", "-", "empty.wav", input=wav_bytes([]))
    assert Path("empty.wav").read_bytes() == wav_bytes([])


def test_online_takes_no_tags_for_samples_and_notices_a_failed_command():
    Path("in.wav").write_bytes(wav_bytes(speech(), data_size=0xFFFFFFFF, after=b"LIST\4\0\0\0INFO"))
    run("apply-ppdn", "--online", "in.wav", "out.wav")
    np.testing.assert_array_equal(read_wav("out.wav")[0], rounded(speech(), online=True))
    assert "status 3" in run("apply-ppdn", "--online", "cat in.wav; exit 3 |", "out.wav", status=255).log


@pytest.mark.parametrize("online", FORMS)
def test_clipping_is_reported_and_never_wraps(online):
    loud = speech() * 60.0
    soundfile.write("in.wav", loud / 32768, 16000, "FLOAT")
    log = run("apply-ppdn", f"--online={online}", "in.wav", "out.wav").log
    exact = np.rint(apply_ppdn(loud, 16000, full_scale=32768, online=online))
    assert f"{((exact > 32767) | (exact < -32768)).sum()} of 19200 samples passed full scale" in log
    np.testing.assert_array_equal(read_wav("out.wav")[0], exact.clip(-32768, 32767))


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("a1.wav a1.wav", 1, "also an input"),
        ("scp:wav.scp a2.wav", 1, "two tables"),
        ("wav.scp a2.wav", 1, "scp:wav.scp"),
        ("a1.wav out.mp3", 1, "the output is WAV"),
        ("--online a1.wav out.flac", 1, "FLAC is for whole files"),
        ("--keep-earlier a1.wav a2.wav", 1, "needs --data-dir"),
        ("--data-dir --segments=utt2spk . out", 1, "the directory's own segments"),
        ("--utt2spk=ark:utt2spk . ../out", 1, "use --data-dir"),
        (". out.wav", 1, "the output must be one too"),
        ("--utt2spk=ark:utt2spk a1.wav a2.wav", 1, "need tables"),
        ("--online --utt2spk=ark:utt2spk scp:wav.scp ark:a2.wav", 1, "drop --online"),
        ("--clean-stats=ark:stats a1.wav a2.wav", 1, "one global file"),
        ("--online utt2spk a2.wav", 255, "utt2spk: cannot decode"),
        ("--online --channel=1 a1.wav a2.wav", 255, "channel 1 is wanted"),
        ("--online nan.wav a2.wav", 255, "NaN"),
        ("--clean-stats=8k a1.wav a2.wav", 255, "for 8000 Hz, but the audio is at 16000 Hz"),
        ("--clean-stats=8k --num-channels=9 scp:wav.scp ark:a2.wav", 255, "--num-channels=40, but --num-channels=9"),
    ],
)
def test_mistakes_are_explained_and_lose_nothing(data, words, status, message):
    kr.save_stats("8k", PpdnStats.estimate(speech(), 8000))
    soundfile.write("nan.wav", np.r_[np.zeros(40000), np.nan], 16000, "FLOAT")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert message in run("apply-ppdn", *words.split(), status=status).log
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.filterwarnings("ignore:the clean statistics' ratios are only")
def test_own_statistics_serve_apply_ppdn_and_the_extractors(data):
    Path("b1.wav").write_bytes(wav_bytes(speech(), 8000))
    Path("b2.wav").write_bytes(wav_bytes(np.zeros(9000)))
    log = run("compute-ppdn-stats", "--window-length=60", "scp:wav.scp", "stats").log
    assert "8000 Hz, but earlier utterances have 16000 Hz" in log and "b2: it is silent" in log and "Done 2 out" in log
    stats = PpdnStats.estimate([data["a1"], data["a2"]], 16000, window_length=60)
    np.testing.assert_array_equal(kr.load_stats("stats", PpdnStats).ratios, stats.ratios)

    log = run("apply-ppdn", "--clean-stats=stats", "scp:wav.scp", "ark:out.ark").log
    assert "Skipping b1: the clean statistics are for 16000 Hz, but the audio is at 8000 Hz" in log
    np.testing.assert_array_equal(read_waves("ark:out.ark")["a2"], rounded(data["a2"], clean_stats=stats))

    words = "--ppdn=online", "--ppdn-clean-stats=stats", "scp:wav.scp", "ark:feats.ark"
    run("compute-fbank-feats", *words)
    expected = kr.Fbank()(apply_ppdn(data["a1"], 16000, clean_stats=stats, online=True), full_scale=32768, key="a1")
    log = run("compute-fbank-feats", "--sample-frequency=8000", *words, status=255).log
    assert "for 16000 Hz, but the audio is at 8000 Hz" in log
    np.testing.assert_array_equal(read_table("ark:feats.ark")["a1"], expected)


def test_statistics_by_speaker(data):
    run("compute-ppdn-stats", "--spk2utt=ark:spk2utt", "scp:wav.scp", "ark,scp:stats.ark,stats.scp")
    places = dict(map(str.split, Path("stats.scp").read_text().splitlines()))
    expected = PpdnStats.estimate([data["b1"], data["b2"]], 16000)
    np.testing.assert_array_equal(kr.load_stats(places["b"], PpdnStats).running_ratios, expected.running_ratios)


def test_one_line_of_a_config_turns_it_on_and_a_warm_start_is_light(data):
    Path("mfcc.conf").write_text("--ppdn=batch\n")

    def imports(*words):
        timed = {**os.environ, "PYTHONPROFILEIMPORTTIME": "1"}
        log = run("compute-mfcc-feats", *words, "scp:wav.scp", "ark:feats.ark", env=timed).log
        return " ".join(line.split()[-1] for line in log.splitlines() if line.startswith("import time"))

    assert "ppdn" not in imports()
    expected = {key: kr.Mfcc()(apply_ppdn(each, 16000), full_scale=32768, key=key) for key, each in data.items()}
    modules = imports("--config=mfcc.conf")
    assert "ppdn" in modules and "numba" not in modules and "scipy" not in modules
    assert_tables_close(read_table("ark:feats.ark"), expected)


@pytest.mark.parametrize(
    "command",
    [
        "compute-pole-stats {} out",
        "compute-robust-feats {} ark:out",
        "est-clean-model --num-gaussians=2 --train-steps=1 {} out",
        "gmm-global-est-warp ubm {} ark:out",
        "gmm-est-warp mdl {} ark:ali ark:out",
    ],
)
def test_estimators_take_the_signal_that_the_extractors_take(command):
    samples = speech(200000)
    soundfile.write("noisy.wav", samples, 16000)
    soundfile.write("cleaned.wav", apply_ppdn(samples, 16000) / 32768, 16000, "FLOAT")
    Path("mfcc.conf").write_text("--ppdn=batch\n")
    Path("mdl").write_bytes(model_bytes([random_gmm(seed, 39) for seed in range(4)]))
    Path("ubm").write_bytes(encode(gmm_pieces(*random_gmm(0, 39)), True))
    Path("ali").write_text("u" + " 1" * kr.Mfcc().num_frames(len(samples)) + "\n")

    def output(wav, *options):
        Path("wav.scp").write_text(f"u {wav}\n")
        program, *words = command.format("scp:wav.scp").split()
        run(program, *options, *words)
        return Path("out").read_bytes()

    assert output("noisy.wav", "--config=mfcc.conf") == output("cleaned.wav") != output("noisy.wav")


@needs_kaldi
def test_kaldi_reads_the_archive_and_the_live_pipe(data):
    run("apply-ppdn", "--online", "scp:wav.scp", "ark:out.ark")
    kaldi("compute-mfcc-feats", "--dither=0", "ark:out.ark", "ark:table.ark")
    Path("live.wav").write_bytes(wav_bytes(data["b2"], data_size=0))
    Path("piped.scp").write_text(f"b2 cat live.wav | {sys.executable} {ROOT}/bin/apply-ppdn --online - - |\n")
    kaldi("compute-mfcc-feats", "--dither=0", "scp:piped.scp", "ark:piped.ark")
    np.testing.assert_array_equal(read_table("ark:piped.ark")["b2"], read_table("ark:table.ark")["b2"])
