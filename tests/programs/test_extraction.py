"""The extractors as filters: what they read, write and log, and how they exit."""

from pathlib import Path

import kaldi_native_io as kio
import numpy as np
import pytest

import kaldi_robust as kr
from tests.support import assert_tables_close, read_table, run, shell, speech, wav_bytes


def mfcc(*words, source="scp:wav.scp", **settings):
    result = run("compute-mfcc-feats", *words, source, "ark,scp:out.ark,out.scp", **settings)
    return read_table("scp:out.scp"), result.log


def test_the_program_gives_what_the_api_gives(data):
    feats, log = mfcc("--seed=3", "--write-utt2dur=ark,t:utt2dur", "--verbose=2")
    assert_tables_close(feats, {key: kr.Mfcc(seed=3)(samples, key=key) for key, samples in data.items()})
    assert Path("utt2dur").read_text().split() == ["a1", "1.2", "a2", "1.3", "b1", "1.4", "b2", "1.5"]
    assert "Processed features for key b1" in log and log.endswith("Done 4 out of 4 utterances\n")


def test_a_wav_archive_streams_from_standard_input_to_standard_output(data):
    archive = b"".join(key.encode() + b" " + wav_bytes(samples) for key, samples in reversed(data.items()))
    Path("piped.ark").write_bytes(run("compute-mfcc-feats", "ark:-", "ark:-", input=archive).stdout)
    assert_tables_close(dict(sorted(read_table("ark:piped.ark").items())), mfcc()[0])


@pytest.mark.parametrize(("flags", "status"), [("scp,p", 0), ("scp", 255)])
def test_unreadable_audio_costs_only_its_own_utterance(data, flags, status):
    Path("a1.wav").unlink()
    Path("a2.wav").write_text("not audio")
    feats, log = mfcc(source=f"{flags}:wav.scp", status=status)
    assert list(feats) == ["b1", "b2"]
    assert "Skipping a1: cannot read a1.wav" in log and "wav.scp, line 2" in log and "Done 2 out of 4" in log


def test_a_short_utterance_gives_an_empty_matrix_unless_it_is_skipped(data):
    Path("a1.wav").write_bytes(wav_bytes(speech(399)))
    feats, log = mfcc()
    assert feats["a1"].shape == (0, 0) and "a1: 0.0249375 s is too short" in log
    feats, log = mfcc("--min-duration=1.3")
    assert list(feats) == ["a2", "b1", "b2"] and "Skipping a1" in log


@pytest.mark.parametrize(("rate", "remedy"), [(8000, "--allow-downsample"), (22050, "--allow-upsample")])
def test_another_sample_rate(data, rate, remedy):
    feats, log = mfcc(f"--sample-frequency={rate}", status=1)
    assert not feats and f"16000 Hz, but --sample-frequency is {rate}" in log and remedy in log
    assert len(mfcc(f"--sample-frequency={rate}", remedy.replace("w-", "w_") + "=true")[0]["a1"]) == 118


def test_channels(data):
    expected = mfcc()[0]["a1"]
    Path("a1.wav").write_bytes(wav_bytes(np.c_[data["a1"], data["a1"] // 2]))
    feats, log = mfcc()
    np.testing.assert_array_equal(feats["a1"], expected)
    assert "a1: the audio has 2 channels" in log
    assert_tables_close(mfcc("--channel=1")[0], {"a1": kr.Mfcc()(data["a1"] // 2, key="a1")})


def test_vtln_maps_by_utterance_and_by_speaker(data):
    Path("warps").write_text("a1 0.9\nb2 1.1\nb 0.85\n")
    feats, log = mfcc("--vtln-map=ark:warps")
    assert_tables_close(feats, {k: kr.Mfcc(vtln_warp=w)(data[k], key=k) for k, w in (("a1", 0.9), ("b2", 1.1))})
    assert "warps has no line for 'a2'" in log
    feats, _ = mfcc("--vtln-map=ark:warps", "--utt2spk=ark:utt2spk")
    assert_tables_close(feats, {key: kr.Mfcc(vtln_warp=0.85)(data[key], key=key) for key in ("b1", "b2")})


def test_htk_output(data):
    run("compute-mfcc-feats", "--output-format=htk", "--frame-shift=5", "scp:wav.scp", "ark:out.htk")
    with kio.SequentialHtkMatrixReader("ark:out.htk") as reader:
        key, (feats, header) = next(iter(reader))
        np.testing.assert_array_equal(feats, kr.Mfcc(frame_shift=5)(data[key], key=key))
        assert (header.sample_period, header.sample_kind) == (50000, 0o106)


def test_segments(data):
    Path("segments").write_text("s1 a1 0.2 -1\ns2 a1 0.2 1.5\ns3 a1 0.2 1.9\ns4 a1 1 1.05\ns5 zz 0 1\ns6 a1 0,2 1\n")
    feats, log = mfcc("--segments=segments", "--dither=0")
    assert_tables_close(feats, dict.fromkeys(["s1", "s2"], kr.Mfcc(dither=0)(data["a1"][3200:])))
    assert len(feats["s1"]) == 98
    for cause in ("s3: segments, line 3", "under 0.1 s", "no entry for 'zz'", "decimal point", "Done 2 out of 6"):
        assert cause in log


def test_a_piped_recording_runs_once_even_if_its_segments_are_scattered(data):
    Path("segments").write_text("s1 a1 0 0.5\ns2 b1 0 0.5\ns3 a1 0.5 1\ns4 b1 0.5 1\ns5 a1 0.1 0.9\n")
    Path("piped.scp").write_text("".join(f"{key} echo {key} >> runs; cat {key}.wav |\n" for key in data))
    assert_tables_close(mfcc("--segments=segments", source="scp:piped.scp")[0], mfcc("--segments=segments")[0])
    assert Path("runs").read_text().split() == ["a1", "b1"]


def test_a_failing_output_command_is_fatal(data):
    assert "status 4" in run("compute-mfcc-feats", "scp:wav.scp", "ark:| cat >/dev/null; exit 4", status=255).log


def test_a_missing_input_leaves_the_old_output_alone():
    Path("out.ark").write_text("precious")
    assert "absent.scp" in run("compute-mfcc-feats", "scp:absent.scp", "ark:out.ark", status=255).log
    assert Path("out.ark").read_text() == "precious"


def test_launchers_work_from_the_path(data):
    shell("compute-fbank-feats scp:wav.scp ark:- | apply-heq ark:- ark:out.ark")
    assert read_table("ark:out.ark")["a1"].shape == (118, 23)
