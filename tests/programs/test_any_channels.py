"""Calls that leak, recorders that fail and films, through the programs."""

import csv
import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import soundfile

import kaldi_robust as kr
from kaldi_robust.dsp.audio import Audio
from kaldi_robust.io.audio.reading import read_audio
from kaldi_robust.io.audio.segments import SegmentTable
from kaldi_robust.io.tables.reading import open_table
from kaldi_robust.microphones import filters, survey
from kaldi_robust.microphones.options import SpatialOptions
from kaldi_robust.microphones.stage import LinearStage, SpeakerStages
from tests.microphones.arrays import best_single, clarity, scene
from tests.microphones.talkers import (
    RATE,
    conversation,
    delayed,
    in_room,
    kept_db,
    leaked,
    level,
    tune,
    with_hiss,
)
from tests.support import SHARED, needs_shared, read_table, run, shell, wav_bytes


def write(name, x):
    Path(name).write_bytes(wav_bytes(np.round(32768 * x)))


def read(name):
    return soundfile.read(name)[0]


def segmented(name, *flags):
    """For each recording that `segment` lists, its samples and its times."""
    run("kaldi-robust", "segment", *flags, name, "cut")
    rows = [line.split() for line in Path("cut/segments").read_text().splitlines()]
    places = dict(line.split(None, 1) for line in Path("cut/wav.scp").read_text().splitlines())
    return {
        key: (read(path), [(float(a), float(b)) for _, of, a, b in rows if of == key]) for key, path in places.items()
    }


def inspected(name, *flags):
    return list(
        csv.DictReader(run("kaldi-robust", "inspect", *flags, name).stdout.decode().splitlines(), delimiter="\t")
    )


def assert_times(found, turns):
    assert len(found) == len(turns)
    np.testing.assert_allclose(found, np.array(turns)[:, 1:] / RATE, atol=0.55)


@pytest.fixture(params=["demo", pytest.param("librispeech", marks=needs_shared)])
def two_talkers(request):
    """A.wav and B.wav: one talker and then another, with digital silence while the other speaks."""
    if not shutil.which("sox"):
        pytest.skip("needs sox on PATH")
    if request.param == "demo":
        for name, samples in zip("ab", np.split(conversation(1, 4)[0], 2), strict=True):
            write(f"{name}.wav", samples[: 7 * RATE])
        sources = "a.wav", "b.wav"
    else:
        sources = (SHARED / f"data/librispeech/{key}.flac" for key in ("1089-134686-0002", "5142-33396-0001"))
    shell("sox -R '{}' A.wav gain -n -6 pad 0 8 && sox -R '{}' B.wav gain -n -6 pad 7.5 0".format(*sources))


def test_a_call_that_leaks_has_two_parties(two_talkers):
    shell("sox -R -M A.wav B.wav call.wav remix 1v1,2v0.03 1v0.03,2v1")
    found = segmented("call.wav")
    assert list(found) == ["call-ch0", "call-ch1"]
    assert found["call-ch0"][1][-1][1] < 7.6 and found["call-ch1"][1][0][0] > 7
    for row in inspected("call.wav"):
        assert row["layout"] == "parties" and "leak" in row["advice"] and "--beamform" not in row["advice"]
    assert list(segmented("call.wav", "--layout=array")) == ["call"]


@pytest.mark.parametrize("flags", [[], ["--channel=0"], ["--layout=array"]])
def test_a_beam_keeps_both_parties_at_their_level(two_talkers, flags):
    shell("sox -R -M A.wav B.wav call.wav remix 1v1,2v0.1 1v0.1,2v1")
    run("wav-enhance", "--beamform", *flags, "call.wav", "out.wav")
    x, y, half = read("call.wav"), read("out.wav"), round(7.4 * RATE)
    assert level(y[:half]) == pytest.approx(level(x[:half, 0]), abs=2)
    assert level(y[half:]) == pytest.approx(level(x[half:, 1]), abs=2)


def test_a_line_s_echo_on_one_side_is_listed_once(two_talkers):
    shell("sox -R -M A.wav B.wav call.wav remix 1 2 1v0.0316 delay 0 0 0.1 remix 1 2v1,3v1")
    found = segmented("call.wav")
    assert found["call-ch0"][1][-1][1] < 7.6 and found["call-ch1"][1][0][0] > 7
    assert level(found["call-ch1"][0][: 7 * RATE]) < level(read("call.wav")[: 7 * RATE, 1]) - 20
    assert ["leak" in row["advice"] for row in inspected("call.wav")] == [False, True]


def test_every_program_has_the_same_cleaned_parties():
    tracks, turns = conversation(2, 6)
    write("call.wav", with_hiss(leaked(tracks, -15, 0.2)))
    Path("wav.scp").write_text("call call.wav\n")
    cleaned = kr.enhance(read("call.wav"), RATE, strength=0)
    found = segmented("call.wav", "--min-pause=2")
    run("wav-enhance", "--strength=0", "call.wav", "out.wav")
    np.testing.assert_allclose(read("out.wav"), cleaned, atol=1 / 32768)
    for party in (0, 1):
        samples, times = found[f"call-ch{party}"]
        np.testing.assert_allclose(samples, cleaned[:, party], atol=1 / 32768)
        assert_times(times, turns[party::2])
    assert segmented("call.wav", "--min-pause=2", "--channel=1")["call-ch1"][1] == times

    Path("segments").write_text("b call 1 9 1\n")
    run("compute-robust-feats", "--dither=0", "--segments=segments", "scp:wav.scp", "ark:out.ark")
    expected = kr.robust_feats({"b": cleaned[RATE : 9 * RATE, 1]}, kr.Mfcc(dither=0), full_scale=1)["b"]
    np.testing.assert_allclose(read_table("ark:out.ark")["b"], expected, atol=0.05)

    log = run("compute-robust-feats", "--dither=0", "scp:wav.scp", "ark:out.ark").log
    expected = kr.robust_feats({"a": cleaned.sum(axis=1)}, kr.Mfcc(dither=0), full_scale=1)["a"]
    np.testing.assert_allclose(read_table("ark:out.ark")["call"], expected, atol=0.05)
    assert "so they are added up; choose one with --channel" in log


def test_a_segment_that_names_its_party_gets_that_party_alone_from_a_beam():
    tracks, turns = conversation(2, 4)
    write("call.wav", with_hiss(leaked(tracks, -15)))
    Path("segments").write_text("b call 0 -1 1\n")
    shell("wav-enhance --beamform --segments=segments 'scp:echo call call.wav |' ark:- | tail -c +3 >out.wav")
    kept = [kept_db(read("out.wav"), tracks[start:stop, talker], start) for talker, start, stop in turns]
    assert max(kept[::2]) < -35 and min(kept[1::2]) > -2


@pytest.mark.parametrize("short", [[0, 1, 2], [3], [0]])
def test_files_that_end_early_are_listed_once_and_heard_on_the_first_channel(short):
    tracks, turns = conversation(1, 7)
    x = with_hiss(in_room(tracks, 4), -30)
    x[11 * RATE :, short] = 0
    write("room.wav", x)
    ((samples, times),) = segmented("room.wav", "--min-pause=0.6", "--padding=0.1").values()
    assert_times(times, turns)
    assert samples.shape == x.shape and bool(list(Path("cut").glob("audio/*"))) == (0 in short)
    assert all(kept_db(samples[:, 0], tracks[start:stop, 0], start) > -3 for _, start, stop in turns)
    run("compute-robust-vad", "scp:echo a room.wav |", "ark,t:vad")
    flags = np.array(Path("vad").read_text().split()[2:-1], float)
    assert all(flags[start // 160 : stop // 160].mean() > 0.7 for _, start, stop in turns)


def test_recorders_that_are_out_of_step_are_advised_on_and_listed_once():
    tracks, turns = conversation(1, 5)
    x = with_hiss(in_room(tracks, 2), -30)
    write("room.wav", np.c_[x[:, 0], delayed(x[:, 1], 0.7)])
    assert [(row["layout"], "out of step" in row["advice"]) for row in inspected("room.wav")] == [
        ("array", False),
        ("array", True),
    ]
    assert_times(segmented("room.wav", "--min-pause=0.6", "--padding=0.1")["room"][1], turns)


def test_the_times_of_a_data_directory_s_segments_still_hold_after_a_beam():
    tracks, turns = conversation(1, 6)
    x = with_hiss(in_room(tracks, 2), -30)
    Path("data").mkdir()
    write("room.wav", np.c_[np.pad(x[4 * RATE :, 0], (0, 4 * RATE)), x[:, 1]])
    for name, line in {"wav.scp": f"a {Path('room.wav').absolute()}", "segments": "s a 1 9", "utt2spk": "s s"}.items():
        Path("data", name).write_text(line + "\n")
    run("wav-enhance", "--beamform", "--data-dir", "data", "out")
    _, start, stop = turns[3]
    assert kept_db(read(next(Path("out/audio").iterdir())), tracks[start:stop, 0], start - 4 * RATE) > -4


def test_the_voice_of_a_film_is_what_every_program_takes():
    centre = conversation(1, 3)[0][:, 0]
    left, right = tune(len(centre), 0), tune(len(centre), 1)
    write("film.wav", np.c_[left + right / 2, right + left / 2, centre, 0 * centre, left / 2, right / 2])
    assert list(segmented("film.wav")) == ["film-ch2"]
    assert "channel 0 holds no speech, so it is left out" in run("wav-enhance", "--beamform", "film.wav", "o.wav").log
    assert kept_db(read("o.wav"), centre, 0) > -1
    log = run("compute-robust-feats", "scp:echo a film.wav |", "ark:all.ark").log
    run("compute-robust-feats", "--channel=2", "scp:echo a film.wav |", "ark:centre.ark")
    assert "channel 2 is used" in log and Path("all.ark").read_bytes() == Path("centre.ark").read_bytes()


def test_identical_channels_are_one_microphone():
    x = scene(1)[0]
    write("mono.wav", x)
    write("stereo.wav", np.tile(x, 2))
    (mono,) = inspected("mono.wav")
    assert [(row["layout"], row["advice"]) for row in inspected("stereo.wav")] == [("copies", mono["advice"])] * 2
    assert mono["layout"] == "single" and "--dereverb" in mono["advice"]
    assert segmented("stereo.wav")["stereo"][1] == segmented("mono.wav")["mono"][1]
    assert not list(Path("cut").glob("audio/*"))
    np.testing.assert_array_equal(*(kr.enhance(each, RATE, beamform=True) for each in (x, np.tile(x, 2))))


def test_a_beam_of_32_channels_holds_the_covariances_of_few_bins_at_once():
    x = np.tile(scene(4)[0], (3, 8))[: 13 * RATE]
    audio = Audio((32768 * with_hiss(x, -20)).astype(np.int16), RATE)
    stage = LinearStage(RATE, 32, SpatialOptions(beamform=True))
    LinearStage(RATE, 2, SpatialOptions(beamform=True)).signal(Audio(audio.samples[:RATE, :2], RATE))  # loads kernels
    tracemalloc.start()
    stage.signal(audio)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 300e6


@pytest.mark.parametrize("seconds", [3, 14])
def test_a_long_segment_has_a_beam_of_its_own_with_the_first_channel_s_times(seconds, monkeypatch):
    dry = conversation(1, 7)[0]
    x = with_hiss(in_room(dry, 3), -10)
    x[:, 1] = delayed(x[:, 1], 1.5)
    audio, part = Audio((32768 * x).astype(np.int16), RATE), slice(4 * RATE, (4 + seconds) * RATE)
    real, turns = filters.Scene.beamformed, []
    monkeypatch.setattr(filters.Scene, "beamformed", lambda *words: turns.append(words[-1]) or real(*words))
    own = SpeakerStages(SpatialOptions(beamform=True)).signal(audio.part(part.start, part.stop), -1)
    assert turns[0] == range(RATE, (1 + seconds) * RATE)
    assert clarity(own, dry[part, 0]) > best_single(x[part], dry[part, 0]) + 2


def test_segments_in_any_order_are_parts_of_the_whole_and_cost_no_more(monkeypatch):
    x = (32768 * with_hiss(in_room(conversation(2, 12)[0], 2), -20)).astype(np.int16)
    Path("a.wav").write_bytes(wav_bytes(x))
    Path("wav.scp").write_text("a a.wav\nb a.wav\n")
    starts = np.random.default_rng(0).permutation(len(x) // RATE)
    Path("segments").write_text("".join(f"{key}{n} {key} {n} {n + 1}\n" for n in starts for key in "ab"))
    calls = []
    for owner, name in ((filters.Scene, "beamformed"), (survey, "survey")):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *words, real=real: calls.append(real) or real(*words))
    stages = SpeakerStages(SpatialOptions(beamform=True))
    whole = stages.signal(Audio(x, RATE), -1)
    once = len(calls)
    table = SegmentTable("segments", open_table("scp:wav.scp", read_audio))
    for key, load in table:
        np.testing.assert_array_equal(stages.signal(load(), -1), whole[int(key[1:]) * RATE :][:RATE])
    table.close()
    assert once > 4 and len(calls) == 3 * once
