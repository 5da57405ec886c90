"""A run that fails or is killed leaves the earlier output whole, and every utterance is counted."""

import os
import stat
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.support import ROOT, read_table, run, shell

PAIR = "ark,scp:feats.ark,feats.scp"


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.fixture
def earlier(data):
    Path("bad.scp").write_text("a1 a2.wav\nzz absent.wav\n")
    Path("none.scp").write_text("")
    run("compute-mfcc-feats", "scp:wav.scp", PAIR)
    return contents()


@pytest.mark.parametrize(
    ("table", "status"), [("scp:bad.scp", 255), ("scp:none.scp", 1), ("scp:cat wav.scp; false |", 255)]
)
def test_a_run_that_fails_changes_nothing(earlier, table, status):
    run("compute-fbank-feats", table, PAIR, status=status)
    assert contents() == earlier


def test_a_run_that_skips_and_succeeds_writes_its_output(earlier):
    os.chmod("feats.ark", 0o640)
    run("compute-fbank-feats", "scp,p:bad.scp", PAIR)
    assert list(read_table("scp:feats.scp")) == ["a1"] and contents().keys() == earlier.keys()
    assert stat.S_IMODE(os.stat("feats.ark").st_mode) == 0o640


def test_a_disk_that_fills_up_changes_nothing(earlier):
    assert "File too large" in shell(f"ulimit -f 20; compute-fbank-feats scp:wav.scp {PAIR}", status=255).log
    assert contents() == earlier


def test_a_kill_changes_nothing_and_the_next_run_clears_up(earlier):
    command = [sys.executable, ROOT / "bin/compute-fbank-feats", "scp:-", PAIR]
    with subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0) as process:
        process.stdin.write(Path("wav.scp").read_bytes() + b"\n" * 200000)
        while len(contents()) < len(earlier) + 2 and process.poll() is None:
            time.sleep(0.02)
        assert "being written already" in run("compute-fbank-feats", "scp:wav.scp", PAIR, status=255).log
        process.kill()
    assert contents().items() > earlier.items()
    run("compute-mfcc-feats", "scp:wav.scp", PAIR)
    assert contents() == earlier


def test_links_pipes_and_devices_stay_what_they_are(earlier):
    os.mkdir("storage")
    os.symlink("storage/1.ark", "link.ark")
    os.mkfifo("fifo")
    shell(
        "compute-mfcc-feats scp:wav.scp ark,scp:link.ark,link.scp && compute-mfcc-feats scp:wav.scp ark:/dev/null && "
        "{ echo -n x; compute-mfcc-feats scp:wav.scp ark:/dev/stdout | cat; } >out && "
        "{ cat fifo >through & compute-mfcc-feats scp:wav.scp ark:fifo; wait; }"
    )
    assert os.path.islink("link.ark") and os.listdir("storage") == ["1.ark"] and Path("fifo").is_fifo()
    assert "link.ark:" in Path("link.scp").read_text()
    assert (
        Path("link.ark").read_bytes()
        == Path("through").read_bytes()
        == Path("out").read_bytes()[1:]
        == earlier["feats.ark"]
    )


@pytest.mark.parametrize(
    "command",
    [
        "compute-robust-feats {} scp:wav.scp ark:o",
        "compute-robust-feats {} --segments=segments scp:wav.scp ark:o",
        "wav-enhance {} scp:wav.scp ark:o",
        "compute-pole-stats {} scp:wav.scp ark:o",
        "compute-ppdn-stats {} scp:wav.scp o",
        "compute-heq-stats {} ark:feats.ark ark:o",
        "cat feats.ark | compute-heq-stats {} ark:- o",
    ],
)
def test_an_utterance_without_a_speaker_is_named_and_counted(earlier, command):
    Path("spk2utt").write_text("a a2\nb b1\n")
    Path("segments").write_text("".join(f"{key} {key} 0 1\n" for key in ("a1", "a2", "b1", "b2")))
    log = shell(command.format("--spk2utt=ark:spk2utt")).log
    assert "Skipping a1: spk2utt gives it no speaker" in log and "Skipping b2" in log and "Done 2 out of 4" in log
