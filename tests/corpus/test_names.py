"""A name that we found is only ever a file's name, here and in every list that we write."""

import csv
import io
import os
import random
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import example, given, settings
from hypothesis import strategies as st

import kaldi_robust as kr
from kaldi_robust.corpus.finding import FoundFile
from kaldi_robust.corpus.naming import name_files
from kaldi_robust.io.file_lines import file_in_line, line_for
from tests.corpus.corpora import WORDS, assert_in_kaldis_order, assert_valid, call_of_two, lines, write_files
from tests.programs.comparing import compare
from tests.support import (
    KALDI_ROOT,
    environment,
    kaldi,
    kaldi_folders,
    needs_kaldi,
    read_table,
    run,
    shell,
    speech,
)

HOSTILE = "x;touch RAN;cat a.wav |"
PARTS = [
    *(HOSTILE, "$(touch RAN)", "`touch RAN`", "';touch RAN;'", '";touch RAN;"', "\ntouch RAN\n", "|", "| touch RAN"),
    *(" ", "  ", "\t", "\r", "\x1a", "\\", "%s", "*", "~", "#", "<", ":44", "[0:9]", "-", "--help", "=1+1", "ark:"),
    *("a", "a", "a.wav", "rec", "-0", "-ch0", "2024", "01", "!", "+", "(1)", "_", "é", "中\u3000", "\udcff", "\udce9"),
]
names = st.lists(st.sampled_from(PARTS), min_size=1, max_size=3).map("".join)
close_names = st.text("a!+-_ 0(", min_size=1, max_size=3)


def named(paths):
    return name_files(Path("/c"), [FoundFile(f"/c/{path}") for path in paths])


@settings(max_examples=1000)
@given(st.lists(st.lists(close_names | names, min_size=1, max_size=3).map("/".join), min_size=1, max_size=12))
@example(["a/x", "a!", "a!!", "a!/!", "a"])
@example(["a/b-c", "a-b/c", "a-b-c", "a b/c", "a_b/c"])
def test_any_files_get_keys_in_kaldis_order_and_a_speaker_for_each_folder(paths):
    found = named(f"{path}.wav" for path in dict.fromkeys(paths))
    speakers = {key: speaker for key, speaker, _ in found}
    assert len(speakers) == len(set(paths))
    assert_in_kaldis_order(speakers)
    owners = {(speaker, os.path.dirname(file) if file.path.count("/") > 2 else file) for _, speaker, file in found}
    assert len(owners) == len({speaker for speaker, _ in owners}) == len({owner for _, owner in owners})


def test_only_the_keys_that_would_be_out_of_order_change():
    found = named(["2024/x.wav", "2024/01/a.wav", "anna/day 1.wav", "anna 2/b.wav", "top.flac"])
    assert [(key, speaker) for key, speaker, _ in found] == [
        ("2024+x", "2024"),
        ("2024-01-a", "2024-01"),
        ("anna-day_1", "anna"),
        ("anna_2-b", "anna_2"),
        ("top", "top"),
    ]


@settings(max_examples=200)
@given(names)
def test_a_line_reads_its_file_and_nothing_else_in_a_shell_and_here(name):
    path = Path("files", name).absolute()
    write_files({path: name})
    line = line_for(path)
    assert line.encode(errors="surrogateescape").split() == os.fsencode(line).split(b" ")  # as Kaldi's scripts need
    if line.endswith("|"):
        assert subprocess.check_output(["sh", "-c", line[:-1]]) == os.fsencode(name)
        assert file_in_line(line) == str(path)
    else:
        assert line == str(path) and "|" not in line and not line.endswith(("]", ":44"))
    assert not Path("RAN").exists()


@pytest.mark.parametrize(
    "line",
    [
        "cat <'/a';touch RAN;'b' |",
        "flac -c -d -s - </a;touch RAN |",
        "flac -c -d -s - </a | cat |",
        "flac -c -d -s - </$HOME |",
        "f=$(printf '/a\\012.'); cat <\"${f%.}\";touch RAN |",
    ],
)
def test_a_command_that_only_looks_like_our_line_is_a_command(line):
    assert file_in_line(line) is None


def hostile_folder(seed):
    """Its files differ in length, by which they are known again."""
    chance = random.Random(seed)
    paths = {HOSTILE, "a.wav", "a.wav ", "a.wav:44", "2024/x.wav", "2024/01/a.wav", "rec.wav", "rec-0.wav"}
    while len(paths) < 24:
        folders = [f"{''.join(chance.choices(PARTS, k=2))}d" for _ in range(chance.choice([0, 0, 1, 2]))]
        name = "".join(chance.choices(PARTS, k=chance.randint(1, 3))) + chance.choice(["", ".wav"])
        paths.add("/".join([*folders, name]) if name != "2024" else "a.wav")
    root = Path(f"in {chance.choice(PARTS)}")
    lengths = {}
    for number, path in enumerate(sorted(paths)):
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        form = "WAV" if path == HOSTILE else chance.choice(["WAV", "WAV", "WAV", "FLAC", "FLAC", "OGG"])
        lengths[path] = len(WORDS) - 160 * number
        with (root / path).open("wb") as file:
            soundfile.write(file, WORDS[: lengths[path]], 16000, format=form)
    return root, sorted(lengths.values())


def durations_by_kaldi(folder):
    Path("durations").unlink(missing_ok=True)
    kaldi("wav-to-duration", "scp:-", "ark,t:durations", input=(folder / "wav.scp").read_bytes(), env=environment())
    return sorted(round(16000 * float(seconds)) for seconds in lines("durations").values())


@pytest.mark.parametrize("seed", range(int(os.environ.get("SEEDS", 3))))
def test_a_folder_of_hostile_names_runs_nothing_and_every_file_is_treated(program, seed, monkeypatch):
    root, lengths = hostile_folder(seed)
    outputs = [Path(f"{name} {random.Random(seed).choice(PARTS[:5])}") for name in ("cut", "clean", "ppdn", "feats")]
    cut, clean, ppdn, feats = outputs
    monkeypatch.setenv("KALDI_ROBUST_NO_PIPES", str(seed % 2))

    for name in ("wav-enhance", "apply-ppdn"):
        program(name, "--nj=2", root, f"mirror-{name}")
        made = [path for path in Path(f"mirror-{name}").rglob("*.wav") if path.is_file()]
        assert sorted(len(kr.read_audio(path)[0]) for path in made) == lengths
    table = os.fsdecode(run("kaldi-robust", "inspect", root).stdout)
    rows = list(csv.reader(io.StringIO(table), delimiter="\t"))[1:]
    assert sorted(row[2] for row in rows) == [f"{length / 16000:.2f}" for length in lengths]
    program("segment", root, cut)
    program("wav-enhance", "--data-dir", f"--format={['wav', 'flac'][seed % 2]}", root, clean)
    program("apply-ppdn", "--data-dir", root, ppdn)
    program("make-feats", f"--output-dir={feats}", root)
    assert len(lines(cut / "spk2utt")) == len(lengths)

    for folder in outputs:
        assert_valid(folder)
        assert sorted(len(kr.read_audio(line)[0]) for line in lines(folder / "wav.scp").values()) == lengths
        assert "failed" not in program("make-feats", folder)
        assert_valid(folder)
        if kaldi_folders():
            assert durations_by_kaldi(folder) == lengths
        if KALDI_ROOT:
            link = f"link{outputs.index(folder)}"
            os.symlink(folder, link)
            shell(f"ln -sfn $KALDI_ROOT/egs/wsj/s5/utils . && utils/validate_data_dir.sh --no-text {link}")
    assert not list(Path().rglob("RAN"))


def test_one_file_a_noise_and_a_path_in_python_are_not_run():
    write_files({f"in/{HOSTILE}": WORDS, "data/wav.scp": "u data/u.wav\n", "data/u.wav": WORDS, "data/text": "u a\n"})
    assert b"1.50" in run("kaldi-robust", "inspect", f"in/{HOSTILE}").stdout
    compare("--recognizer=awk '{print $1}'", "--noise=in", f"--noise=in/{HOSTILE}")
    np.testing.assert_array_equal(kr.read_audio(Path("in", HOSTILE))[0], WORDS)
    assert not list(Path().rglob("RAN"))


def test_each_recording_stays_one_speaker_where_names_start_alike(program):
    twice = np.r_[WORDS, np.zeros(24000, np.int16), WORDS]
    write_files({"in/rec.wav": twice, "in/rec-0.wav": twice, "in/rec-ch.wav": twice, "in/re.wav": call_of_two()})
    program("segment", "in", "cut")
    assert_valid("cut")
    counts = {speaker: len(keys.split()) for speaker, keys in lines("cut/spk2utt").items()}
    assert counts == {"re-ch0": 1, "re-ch1": 1, "rec": 2, "rec-0": 2, "rec-ch": 2}


@needs_kaldi
@pytest.mark.parametrize("has_flac", [True, False])
def test_kaldi_reads_the_samples_that_we_read_in_any_format(has_flac):
    if has_flac and not shutil.which("flac"):
        pytest.skip("needs flac on PATH")
    os.mkdir("in")
    forms = {"a.wav": "PCM_16", "b.wav": "PCM_24", "c.wav": "FLOAT", "d.flac": "PCM_16", "e.flac": "PCM_24"}
    for name, subtype in {**forms, "f.mp3": None, "g.ogg": None, "h.wav": "ULAW"}.items():
        soundfile.write(f"in/{name}", speech() / 32768, 16000, subtype)
    settings = {} if has_flac else {"env": {**os.environ, "PATH": ""}}
    run("kaldi-robust", "make-feats", "--output-dir=found", "in", **settings)
    run("wav-enhance", "--format=flac", "--data-dir", "in", "made", **settings)
    for folder in ("found", "made"):
        places = lines(f"{folder}/wav.scp")
        assert places["d"].startswith("flac -c -d -s" if has_flac else "wav-enhance")
        kaldi("wav-copy", f"scp:{folder}/wav.scp", "ark,scp:copy.ark,copy.scp", env=environment())
        for key, copy in lines("copy.scp").items():
            np.testing.assert_allclose(kr.read_audio(copy)[0], kr.read_audio(places[key])[0], atol=0.5, rtol=0)
        assert len(lines("copy.scp")) == 8
    assert len(read_table("scp:found/feats.scp")) == 8


def test_inspects_keys_stay_text_in_a_spreadsheet():
    write_files({f"in/{name}.wav": WORDS for name in ("=1+1", '"a', "b", "@c", "-d")})
    table = run("kaldi-robust", "inspect", "in").stdout.decode()
    rows = list(csv.DictReader(io.StringIO(table), delimiter="\t"))
    assert [row["key"] for row in rows] == ['"a', "'-d", "'=1+1", "'@c", "b"]
    assert all(float(row["level_dbfs"]) < 0 for row in rows)


def test_flac_names_its_limit_of_channels(program):
    write_files({"ten.wav": np.tile(speech()[:, None], 10)})
    log = program("wav-enhance", "ten.wav", "out.flac", status=255)
    assert "limit of eight channels" in log and "TMPDIR" not in log and not Path("out.flac").exists()


def test_files_whose_outputs_would_meet_or_be_too_long_are_all_treated(program):
    names = ["a", "a.wav", "a.flac", "a.flac.wav", "b.flac", "b.wav/c.wav", "d" * 255]
    write_files({f"in/{name}": speech(1000 + n) for n, name in enumerate(names)})
    program("wav-enhance", "in", "out")
    made = ["a.1.wav", "a.wav", "a.flac.1.wav", "a.flac.wav", "b.1.wav", "b.wav/c.wav", "d" * 251 + ".wav"]
    assert [soundfile.info(f"out/{name}").frames for name in made] == list(range(1000, 1007))
