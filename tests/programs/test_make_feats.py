"""make-feats: its results, and what is left of them when a run is cut short."""

import multiprocessing
import os
import pty
import random
import resource
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import soundfile

import kaldi_robust as kr
from egs.kaldi import kaldi_program
from kaldi_robust.corpus import pieces
from kaldi_robust.corpus.reading import read_data_dir
from kaldi_robust.options import declarations
from kaldi_robust.programs.make_feats import TYPES, kind_of
from tests.io.running import call, has_ended, status_of
from tests.support import (
    KALDI_ROOT,
    ROOT,
    assert_tables_close,
    needs_kaldi_scripts,
    read_table,
    run,
    shell,
    speech,
    wav_bytes,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*is multi-threaded:DeprecationWarning")
LISTS = ("feats.scp", "utt2num_frames", "utt2dur")


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    """So that a few utterances make several pieces."""
    monkeypatch.setattr(pieces, "_SHORTEST_SECONDS", 0.1)


@pytest.fixture
def program(capfdbinary):
    return partial(call, capfdbinary)


@pytest.fixture
def make(program):
    return partial(program, "make-feats")


def features(folder="."):
    return read_table(f"scp:{folder}/feats.scp")


def results():
    return {path: path.read_bytes() for path in [*map(Path, LISTS), *Path("data").iterdir()]}


def expected(data, **options):
    return {key: kr.Mfcc(**options)(samples, key=key) for key, samples in data.items()}


def test_the_files_of_a_data_directory(data):
    Path("conf").write_text("--use-energy=false\n--frame-shift=12.5\n")
    log = run("kaldi-robust", "make-feats", "--config=conf", "--num-ceps=7", ".").log
    assert_tables_close(features(), expected(data, use_energy=False, frame_shift=12.5, num_ceps=7))
    assert Path("utt2num_frames").read_text() == "a1 95 \na2 103 \nb1 111 \nb2 119 \n"
    assert Path("utt2dur").read_text() == "a1 1.2 \na2 1.3 \nb1 1.4 \nb2 1.5 \n"
    assert Path("frame_shift").read_text() == "0.0125\n"
    assert log.endswith("Done 4 out of 4 utterances\n") and "WARNING" not in log


@pytest.mark.parametrize("kind", TYPES)
def test_every_type_is_its_programs_for_any_number_of_jobs(make, program, data, kind):
    words = ["--normalize=both"] if kind == "mlpcc" else []
    speakers = {"mlpcc": ["--utt2spk=ark:utt2spk"], "robust": ["--spk2utt=ark:spk2utt"]}.get(kind, [])
    program(f"compute-{kind}-feats", *words, *speakers, "scp:wav.scp", "ark:direct.ark")
    Path("wav.scp").write_text("".join(f"{key} {key}.wav\n" for key in ("a1", "b1", "a2", "b2")))  # speakers mixed
    make(f"--type={kind}", *words, ".")
    one = results()
    make(f"--type={kind}", *words, "--nj=3", ".")
    assert results() == one and len(one) > len(LISTS) + 1
    assert list(features()) == ["a1", "b1", "a2", "b2"]
    assert_tables_close(dict(sorted(features().items())), read_table("ark:direct.ark"))


@pytest.mark.parametrize("name", TYPES)
def test_a_type_declares_what_its_options_show(name):
    """A file that is not declared could change without making the features stale."""
    kind = kind_of(name)
    more = kind.more_options([]) if kind.more_options else []
    declared = declarations([*more, *kind.option_sets])
    free_text = {key for key, field in declared.items() if field.type == "str" and not field.metadata["choices"]}
    assert free_text - {"warp", "segments", "write_utt2dur"} == {"ppdn_clean_stats", *kind.file_options}
    assert {key for key in declared if "may be repeated" in declared[key].metadata["help"]} == {
        *kind.repeatable_options
    }
    assert kind.name == name
    assert kind.default_frame_shift == declared["frame_shift"].default
    assert kind.has_warp_maps == ("vtln_map" in declared)
    assert kind.speaker_map is None or kind.speaker_map in declared


def test_a_rerun_follows_the_files_that_options_name_and_no_others(make, data):
    Path("first").write_text("--min-f0=60\n")
    Path("second").write_text("--max-f0=300\n")
    words = "--add-pitch", "--pitch-config=first", "--pitch-config=second", "--window-type=hamming", "."
    make(*words, "--seed=1")
    before = features()
    Path("hamming").write_text("no option names this file")
    assert "got through 4 of 4" in make("--seed=5", "--seed=1", "--nj=2", *words)
    Path("first").write_text("--min-f0=200\n")
    assert "got through" not in make(*words, "--seed=1")
    assert not np.array_equal(features()["a1"], before["a1"])


def test_robust_features_take_warps_by_other_speakers_than_their_estimates(make, program, data):
    Path("others").write_text("a1 x\na2 y\nb1 x\nb2 y\n")
    Path("warps").write_text("x 0.9\ny 1.1\n")
    Path("spk2warp").write_text("a 0.8\nb 0.8\n")  # which only Kaldi's own features take from the directory
    for words in ([], ["--vtln-map=ark:warps", "--utt2spk=ark:others"]):
        program(
            "compute-robust-feats", "--add-deltas", "--spk2utt=ark:spk2utt", *words, "scp:wav.scp", "ark:direct.ark"
        )
        make("--type=robust", "--add-deltas", *words, ".")
        assert_tables_close(features(), read_table("ark:direct.ark"))


def test_the_type_and_its_options_may_come_from_a_config(make, data):
    Path("conf").write_text("--use-log-fbank=true\n--type=fbank\n--num-mel-bins=40\n")
    make("--config=conf", ".")
    assert features()["a1"].shape == (118, 40)


def test_compression(make, data):
    Path("a2.wav").write_bytes(wav_bytes(speech(399)))
    Path("b1.wav").write_bytes(wav_bytes(speech(400)))
    assert "a2: 0.0249375 s is too short" in make(".")
    plain, size = features(), sum(map(len, results().values()))
    make("--compress", ".")
    assert_tables_close(features(), plain, 0.5)
    assert sum(map(len, results().values())) < size / 3


def test_segments_run_each_command_once(make, program, data):
    Path("segments").write_text("s1 a1 0.2 -1\ns2 b1 0 0.5\ns3 a1 0.2 1.5\ns4 a1 0.2 1.9\ns5 zz 0 1\ns6\n")
    Path("utt2spk").unlink()
    Path("spk2utt").unlink()
    program("compute-mfcc-feats", "--segments=segments", "scp:wav.scp", "ark:direct.ark")
    Path("wav.scp").write_text("".join(f"{key} echo {key} >> runs; cat {key}.wav |\n" for key in data))
    log = make("--nj=2", ".")
    assert_tables_close(features(), read_table("ark:direct.ark"))
    assert sorted(Path("runs").read_text().split()) == ["a1", "b1"]
    assert Path("utt2dur").read_text().split() == ["s1", "1", "s2", "0.5", "s3", "1"]
    assert all(f"Failed s{n}: {Path.cwd()}/segments, line {n}" in log for n in (4, 5, 6))


def test_speakers_who_share_a_piped_recording_share_a_piece():
    Path("wav.scp").write_text("r1 cat r1 |\nr2 cat r2 |\nr3 r3.wav\n")
    uses = {"a1": "r1", "b1": "r2", "c1": "r2", "c2": "r1", "d1": "r3", "e1": "r3"}
    Path("segments").write_text("".join(f"{key} {name} 0 9\n" for key, name in uses.items()))
    found = pieces.pieces_of(read_data_dir(Path()), {key: key[0] for key in uses}, ())
    assert found == [["a1", "b1", "c1", "c2"], ["d1"], ["e1"]]


@pytest.mark.parametrize(("name", "text"), [("spk2warp", "a 0.9\n"), ("utt2warp", "a1 0.9\na2 0.9\n")])
def test_the_directorys_warps_are_used_as_in_kaldi(make, data, name, text):
    Path(name).write_text(text)
    assert f"{name} has no line for 'b" in make(".")
    assert_tables_close(features(), expected({key: data[key] for key in ("a1", "a2")}, vtln_warp=0.9))
    make("--vtln-warp=1", ".")
    assert_tables_close(features(), expected(data))


def test_options_replace_the_directorys_speaker_maps(make, program, data):
    Path("others").write_text("a1 x\na2 y\nb1 x\nb2 y\n")
    Path("warps").write_text("x 0.1\ny -0.1\n")
    words = "--warp-type=blt", "--warp-map=ark:warps", "--utt2spk=ark:others"
    program("compute-mfcc-feats", *words, "scp:wav.scp", "ark:direct.ark")
    make(*words, ".")
    assert_tables_close(features(), read_table("ark:direct.ark"))
    program("compute-mlpcc-feats", "--normalize=both", "scp:wav.scp", "ark:direct.ark")
    make("--type=mlpcc", "--normalize=both", "--utt2spk=", ".")
    assert_tables_close(features(), read_table("ark:direct.ark"))


def test_an_utterance_without_a_speaker_fails_if_estimates_are_by_speaker(make, data):
    Path("utt2spk").write_text("a1 a\na2 a\nb1 b\n")
    Path("spk2utt").unlink()
    log = make("--type=mlpcc", "--normalize=both", ".")
    assert "utt2spk has no line for 'b2'" in log and "wav.scp, line 4" in log
    assert list(features()) == ["a1", "a2", "b1"]


def test_failures_are_listed_at_the_end_with_their_causes(make, data):
    Path("a1.wav").unlink()
    Path("b1.wav").write_bytes(wav_bytes(speech(), 8000))
    closing = make("--nj=2", ".").splitlines()[-5:]
    assert "2 of 4 utterances failed" in closing[0] and "Done 2 out of 4" in closing[-1]
    assert "a1: cannot read a1.wav" in closing[1] and "wav.scp, line 1" in closing[1]
    assert "b1: the audio's sample rate is 8000" in closing[2]
    assert [line.split()[0] for line in Path("feats.failed").read_text().splitlines()] == ["a1", "b1"]
    assert list(features()) == ["a2", "b2"]
    for key in ("a1", "b1"):
        Path(f"{key}.wav").write_bytes(wav_bytes(data[key]))
    make(".")
    assert list(features()) == list(data) and not Path("feats.failed").exists()


@pytest.mark.parametrize(
    ("words", "change", "status", "message"),
    [
        (["--sample-frequency=8000"], {}, 1, "stays as it was"),
        (["--num-ceps=99"], {}, 1, "--num-ceps"),
        (["--type=mfc"], {}, 1, "one of"),
        (["--type=fbank", "--num-ceps=5"], {}, 1, "no option --num-ceps"),
        (["--output-format=htk"], {}, 1, "does not apply"),
        (["--output-dir=elsewhere"], {}, 1, "is a data directory"),
        (["--allow-pipes=false"], {"wav.scp": "a1 cat a1.wav |"}, 1, "was not run"),
        ([], {"wav.scp": ""}, 1, "no utterances"),
        ([], {"wav.scp": "a1 a1.wav\na1 a2.wav"}, 255, "wav.scp, line 2: the key 'a1' is repeated"),
        ([], {"utt2spk": "a1 b"}, 255, "'a1' belongs to 'b' in"),
    ],
)
def test_a_run_that_makes_nothing_changes_nothing(make, data, words, change, status, message):
    make(".")
    before = results()
    for name, text in change.items():
        Path(name).write_text(text)
    assert message in make(*words, ".", status=status)
    assert results() == before


def test_features_that_cannot_be_made_again_are_kept(make, data):
    make(".")
    Path("a1.wav").unlink()
    Path("cmvn.scp").touch()
    assert "cmvn.scp describes the earlier features" in make("--seed=1", ".")
    make("--seed=2", ".")
    assert_tables_close(features(".backup"), expected(data))


def test_only_superseded_archives_of_the_same_type_are_deleted(make, data):
    make("--type=fbank", ".")
    Path("data/raw_mfcc_train.1.ark").touch()
    others = set(Path("data").iterdir())
    make(".")
    make("--seed=1", ".")
    used = {Path(line.split()[1].rpartition(":")[0]).name for line in Path("feats.scp").read_text().splitlines()}
    assert {path.name for path in set(Path("data").iterdir()) - others} == used and all(map(Path.exists, others))


def test_a_finished_run_is_not_resumed(make, data):
    Path("wav.scp").write_text("a1 cat $(cat choice) |\n")
    for name in ("a1", "b1"):
        Path("choice").write_text(f"{name}.wav")
        make(".")
        assert_tables_close(features(), expected({"a1": data[name]}))


def test_a_folder_of_audio_becomes_a_data_directory(make):
    names = ["ann/one.wav", "ann/Two é.WAV", "bob/x.flac", "bob/x.wav", "$(touch ran).sph", "new\nline.wav", "._x.wav"]
    for name in names:
        Path("my audio", name).parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(f"my audio/{name}", speech(), 16000, format="NIST" if name.endswith("sph") else None)
    Path("my audio/song.m4a").touch()
    Path("my audio/ann/loop").symlink_to("..")
    log = make("--output-dir=d", "--allow-pipes=false", "my audio")
    assert "song.m4a" in log and not Path("ran").exists()
    assert Path("d/spk2utt").read_text().splitlines() == [
        "$(touch_ran) $(touch_ran)",
        "ann ann-Two_é ann-one",
        "bob bob-x.flac bob-x.wav",
        "new_line new_line",
    ]
    keys = [line.split()[0] for line in Path("d/utt2spk").read_text().splitlines()]
    assert_tables_close(features("d"), expected(dict.fromkeys(keys, speech())))


def test_a_folder_is_listed_again_until_its_lists_are_edited(make, data):
    os.mkdir("old")
    shutil.copy("a1.wav", "old")
    make("old")
    os.rename("old", "f")
    shutil.copy("a2.wav", "f")
    make("f")
    assert list(features("f")) == ["a1", "a2"] and Path("f/utt2spk").read_text() == "a1 a1\na2 a2\n"
    Path("f/utt2spk").write_text("a1 a\na2 a\n")
    Path("f/spk2utt").unlink()
    shutil.copy("b1.wav", "f")
    assert "utt2spk has no line for 1 of the utterances, the first being 'b1'" in make("f")
    assert Path("f/utt2spk").read_text() == "a1 a\na2 a\n"
    Path("f/wav.scp").write_text("a1 f/b1.wav\n")
    make("f")
    assert list(features("f")) == ["a1"]
    os.mkdir("empty")
    assert "neither a wav.scp nor audio" in make("empty", status=255) and not os.listdir("empty")


def test_keys_choose_no_file_names(make, data):
    os.mkdir("d")
    Path("d/wav.scp").write_text("../../escaped a1.wav\n/absolute a2.wav\n")
    before = set(os.listdir())
    make("d")
    assert list(features("d")) == ["../../escaped", "/absolute"] and set(os.listdir()) == before
    assert not Path("../escaped").exists()


def start(*words, prepare=lambda: None):
    """make-feats in a process group of its own, without the cost of a new interpreter."""

    def child():
        os.setsid()
        prepare()
        sys.exit(status_of("make-feats", *words))

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    return process


def finished(process):
    process.join(60)
    return process.exitcode


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def is_one_of(versions):
    feats = features()
    return any(
        list(feats) == list(each) and all(map(np.array_equal, feats.values(), each.values())) for each in versions
    )


def test_fifty_kills_at_random_moments(make, data):
    make("--nj=2", ".")
    began = time.monotonic()
    assert finished(start("--nj=2", ".")) == 0
    duration, chance = time.monotonic() - began, random.Random(0)
    versions = [expected(data, seed=seed) for seed in range(3)]
    for attempt in range(50):
        process = start("--nj=2", f"--seed={attempt % 3}", ".")
        time.sleep(chance.uniform(0, duration))
        with suppress(ProcessLookupError):
            (os.killpg if attempt % 2 else os.kill)(process.pid, signal.SIGKILL)
        finished(process)
        assert is_one_of(versions)
    make("--seed=1", ".")
    assert_tables_close(features(), versions[1])


def test_a_kill_before_each_rename_and_deletion(make, data):
    def die_at(step):
        events = iter(range(step, -1, -1))
        watched = ("os.rename", "os.remove")
        sys.addaudithook(lambda event, _: event in watched and not next(events) and os.killpg(0, signal.SIGKILL))

    versions = [expected(data, seed=seed) for seed in range(2)]
    make("--seed=1", ".")
    undisturbed = results()
    for step in range(99):
        make(".")
        status = finished(start("--seed=1", ".", prepare=partial(die_at, step)))
        assert is_one_of(versions)
        make("--seed=1", ".")
        assert results() == undisturbed
        if status == 0:
            break
    assert 10 < step < 98


@pytest.fixture
def stalled(data, monkeypatch):
    """A run that has finished three pieces, and whose last command waits: its process, its job's and the command's."""
    lines = [f"{key} echo {key} >> runs; cat {key}.wav |" for key in ("a1", "a2", "b1")]
    # Its first output overfills the pipe, so it goes on only once the job is reading.
    lines.append('b2 test -n "$GO" || { cat b2.wav b2.wav; echo $PPID $$ > pids; exec sleep 60; }; cat b2.wav |')
    Path("wav.scp").write_text("\n".join(lines))
    # A shell's background job inherits an ignored SIGINT, and the programs respect that.
    process = start(".", prepare=partial(signal.signal, signal.SIGINT, signal.default_int_handler))
    wait_for(lambda: Path("pids").exists() and Path("pids").read_text())
    monkeypatch.setenv("GO", "1")
    job, command = map(int, Path("pids").read_text().split())
    yield process, job, command
    process.terminate()
    finished(process)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_a_stopped_run_leaves_no_process_and_resumes(make, data, stalled, number):
    process, job, command = stalled
    assert "another run is at work" in make(".", status=255)
    (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
    assert finished(process) and has_ended(job) and has_ended(command) and not Path("feats.scp").exists()
    assert "got through 3 of 4" in make("--nj=2", ".")
    assert Path("runs").read_text().split() == ["a1", "a2", "b1"]
    assert_tables_close(features(), expected(data))


def test_a_killed_job_costs_only_its_own_utterances(stalled):
    process, job, command = stalled
    for pid in (job, command):
        os.kill(pid, signal.SIGKILL)
    assert finished(process) == 0 and list(features()) == ["a1", "a2", "b1"]
    assert Path("feats.failed").read_text().startswith("b2 its job was killed by signal 9")


@pytest.mark.parametrize("change", ["audio", "archives", "receipts", "options"])
def test_only_what_is_still_right_is_resumed(make, data, stalled, change):
    stalled[0].terminate()
    finished(stalled[0])
    if change == "audio":
        data["a1"] = data["a1"][:9000]
        Path("a1.wav").write_bytes(wav_bytes(data["a1"]))
    for path in Path().glob({"archives": "data/*.ark", "receipts": ".kaldi-robust.d/ledger"}.get(change, "none")):
        path.write_bytes(path.read_bytes()[:-9] + bytes(9))
    seed = int(change == "options")
    make(*(["--seed=1"] if seed else []), ".")
    assert_tables_close(features(), expected(data, seed=seed))


@pytest.mark.parametrize("room", [0, 7000, "lists"])
def test_a_full_disk_keeps_the_earlier_features(make, data, room):
    if room == "lists":  # every archive fits, but feats.scp does not
        data, room = {f"u{n:02}": data["a1"][:400] for n in range(30)}, 1000
        Path("a1.wav").write_bytes(wav_bytes(data["u00"]))
        Path("wav.scp").write_text("".join(f"{key} a1.wav\n" for key in data))
    make(".")
    before = results()
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (room, room))
    assert finished(start("--seed=1", "--nj=2", ".", prepare=limit)) == 255
    assert before.items() <= results().items() and not list(Path().rglob("*.partial"))
    make("--seed=1", ".")
    assert_tables_close(features(), expected(data, seed=1))


def test_a_terminal_gets_a_progress_bar(data):
    ours, theirs = pty.openpty()
    with subprocess.Popen([sys.executable, ROOT / "bin/kaldi-robust", "make-feats", "."], stderr=theirs):
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while piece := os.read(ours, 4096):
                shown += piece
    os.close(ours)
    assert b"100%|" in shown and b"4/4" in shown


@needs_kaldi_scripts
@pytest.mark.parametrize("segments", ["", "a1 a1 0.2 1.2\na2 a1 0.1 1.5\nb1 b2 0.013 0.777\nb2 b2 0.5 1\n"])
def test_the_same_files_as_kaldis_script(make, data, segments):
    recipe = Path(KALDI_ROOT, "egs/wsj/s5")
    for name in ("steps", "utils"):
        Path(name).symlink_to(recipe / name)
    Path("mfcc.conf").write_text("--dither=0\n")
    Path("path.sh").write_text(f"export LC_ALL=C PATH={kaldi_program('copy-feats').parent}:$PWD/utils:$PATH\n")
    if segments:
        Path("wav.scp").write_text("a1 a1.wav\nb2 b2.wav\n")
        Path("segments").write_text(segments)
    for folder in ("ours", "theirs"):
        os.mkdir(folder)
        for name in ("wav.scp", "utt2spk", "spk2utt"):
            shutil.copy(name, folder)
        if segments:
            shutil.copy("segments", folder)
    make("--config=mfcc.conf", "--compress", "ours")
    shell(". ./path.sh; steps/make_mfcc.sh --nj 1 --mfcc-config mfcc.conf theirs")
    shell(". ./path.sh; utils/validate_data_dir.sh --no-text ours && steps/compute_cmvn_stats.sh ours")
    for name in ("utt2num_frames", "utt2dur", "frame_shift"):
        assert Path("ours", name).read_text() == Path("theirs", name).read_text()
    ours, theirs = (np.vstack([*features(folder).values()]) for folder in ("ours", "theirs"))
    assert np.mean(np.abs(ours - theirs) < 0.01) > 0.99 and np.abs(ours - theirs).max() < 0.5
