"""The AN4 recipe: its preparation and report without Kaldi, and a small whole run with it."""

import functools
import http.server
import importlib
import os
import re
import shutil
import tarfile
import threading
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from kaldi_robust import Fbank
from tests.egs.recipes import AN4, sh, table
from tests.support import SHARED, needs_kaldi_scripts, needs_shared, read_table, speech

LOCAL = AN4 / "local"


def make_corpus(suffix="wav"):
    """AN4's layout, with two speakers in each part."""
    Path("an4/etc").mkdir(parents=True)
    Path("an4/etc/an4.dic").write_text("A  AH\nA(2)  EY\nO  OW\nOH  OW\n")
    for part, speakers, words in (("train", ["mb", "fa"], "<s> OH A OH O </s>"), ("test", ["fc", "md"], "O A")):
        names = [f"{part}/{speaker}/an{n}-{speaker}-b" for speaker in speakers for n in (2, 1)]
        for seed, name in enumerate(names):
            Path(f"an4/wav/{name}").parent.mkdir(parents=True, exist_ok=True)
            form = "NIST" if suffix == "sph" else "WAV"
            soundfile.write(f"an4/wav/{name}.{suffix}", speech(8000, seed), 16000, format=form)
        Path(f"an4/etc/an4_{part}.fileids").write_text("\n".join(names))
        Path(f"an4/etc/an4_{part}.transcription").write_text("".join(f"{words} ({Path(n).name})\n" for n in names))


def audio(folder, key):
    return soundfile.read(table(f"{folder}/wav.scp")[key], dtype="int16")[0].astype(float)


@pytest.fixture
def report(monkeypatch):
    monkeypatch.syspath_prepend(LOCAL)
    return importlib.import_module("report")


@pytest.fixture
def server(tmp_path):
    """The address of a loopback server of the working folder."""
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as httpd:
        thread = threading.Thread(target=httpd.serve_forever, args=(0.05,))
        thread.start()
        yield f"http://127.0.0.1:{httpd.server_port}"
        httpd.shutdown()
        thread.join()


@pytest.mark.parametrize("root", [None, "/no/kaldi"])
def test_without_kaldi_the_recipe_stops_at_once(root):
    assert "set KALDI_ROOT" in sh(f"{AN4}/run.sh --work work an4", status=1, KALDI_ROOT=root)
    assert not os.listdir()


@pytest.mark.parametrize("suffix", ["wav", "sph"])
def test_the_corpus_becomes_sorted_data_directories(suffix):
    make_corpus(suffix)
    sh(f"{LOCAL}/prepare_data.py an4 out")
    assert Path("out/train/spk2utt").read_text() == "fa fa-an1-b fa-an2-b\nmb mb-an1-b mb-an2-b\n"
    assert table("out/train/text")["mb-an1-b"] == "OH A OH O"
    assert Path(table("out/clean/wav.scp")["fc-an1-b"]).read_bytes()[:4] == b"RIFF"
    np.testing.assert_array_equal(audio("out/clean", "fc-an1-b"), speech(8000, 1))
    assert Path("out/dict/lexicon.txt").read_text() == "<UNK> SIL\nA AH\nA EY\nO OW\nOH OW\n"
    costs = {line.split()[2]: float(line.split()[4]) for line in Path("out/grammar.txt").read_text().splitlines()[:-1]}
    assert costs == pytest.approx({"A": np.log(4), "OH": np.log(4), "O": np.log(4) + 0.5}, abs=1e-4)


def test_an_incomplete_corpus_is_named():
    assert "etc/ and wav/" in sh(f"{LOCAL}/prepare_data.py . out", status=1)
    make_corpus()
    Path("an4/wav/test/md/an1-md-b.wav").unlink()
    assert "an1-md-b.wav does not exist" in sh(f"{LOCAL}/prepare_data.py an4 out", status=1)


def test_generated_noise_has_the_snr_that_was_asked_for():
    make_corpus()
    sh(f"{LOCAL}/prepare_data.py an4 c; {LOCAL}/make_test_set.py c test --snrs 5")
    assert Path("test/conditions").read_text().split() == ["clean", "white5", "pink5", "babble5", "telephone", "room"]
    clean = audio("test", "clean+fc-an1-b")
    for name in ("white5", "pink5", "babble5"):
        noise = audio("test", f"{name}+fc-an1-b") - clean
        assert 10 * np.log10(clean.var() / noise.var()) == pytest.approx(5, abs=0.01)
    assert table("test/utt2spk")["room+md-an2-b"] == "room+md"


def test_the_users_recordings_are_resampled_and_applied():
    make_corpus()
    sh(f"mkdir noises channels; {LOCAL}/prepare_data.py an4 c")
    hum = 0.5 * np.sin(2 * np.pi * 1000 * np.arange(44100) / 44100)
    soundfile.write("noises/my hum.flac", np.c_[hum, hum], 44100)
    soundfile.write("channels/late.wav", np.r_[np.zeros(300), -0.5, np.zeros(10)], 16000)
    command = f"{LOCAL}/make_test_set.py c test --noises noises --channels channels"
    sh(command)
    clean = audio("test", "clean+fc-an1-b")
    assert np.abs(np.fft.rfft(audio("test", "my_hum10+fc-an1-b") - clean)).argmax() * 2 == 1000
    assert np.corrcoef(audio("test", "late+fc-an1-b"), clean)[0, 1] < -0.999
    soundfile.write("noises/nothing.wav", np.zeros(100), 16000)
    assert "nothing.wav is silent" in sh(command, status=1)


@pytest.mark.skipif(not (shutil.which("curl") or shutil.which("wget")), reason="neither curl nor wget is installed")
def test_a_download_is_whole_or_absent(server):
    make_corpus("sph")
    for name, source in (("an4.tar.gz", "an4"), ("other.tar.gz", "an4/wav")):
        with tarfile.open(name, "w:gz") as archive:
            archive.add(source)
    Path("cut.tar.gz").write_bytes(Path("an4.tar.gz").read_bytes()[:-2000])

    def download(name, status):
        return sh(f"{LOCAL}/download.sh {server}/{name}.tar.gz got/an4", status, no_proxy="127.0.0.1")

    for name, message in (("absent", "cannot download"), ("cut", "not a whole"), ("other", "not AN4")):
        assert message in download(name, 1)
        assert not os.listdir("got")
    download("an4", 0)
    sh("diff -r an4 got/an4")
    assert download("absent", 0) == ""


def test_edit_distance_follows_its_definition(report):
    @functools.cache
    def defined(a, b):
        if not a or not b:
            return len(a + b)
        return min(defined(a[1:], b[1:]) + (a[0] != b[0]), defined(a[1:], b) + 1, defined(a, b[1:]) + 1)

    @given(st.text("abc", max_size=7), st.text("abc", max_size=7))
    def check(a, b):
        assert report.edit_distance(a, b) == defined(a, b)

    check()


def test_intervals_are_binomial_for_one_word_utterances_and_paired_across_conditions(report):
    references = {name: {f"u{n}": ["A"] for n in range(400)} for name in ("clean", "hum", "hiss")}
    lost = {f"u{n}": ["A"] for n in range(80, 400)}
    rates = report.error_rates(references, {"clean": references["clean"], "hum": lost, "hiss": lost})
    assert report.with_interval(rates["clean"]) == "0.0 (0.0 to 0.0)"
    # Both conditions fail on the same utterances, so their mean is no more certain than either.
    margin = 196 * np.sqrt(0.2 * 0.8 / 400)
    figures = [float(word) for word in re.findall(r"[\d.]+", report.with_interval(rates["mean"]))]
    assert figures == pytest.approx([20, 20 - margin, 20 + margin], abs=0.3)


def test_the_page_leaves_out_unfinished_and_stale_rows(report):
    sh("""mkdir -p test rows/{cmn,heq39,raw,mono}
          touch -t 200001010000 rows/raw/.done
          printf 'clean+u A B\\nhum+u A B\\n' > test/text; printf 'clean\\nhum\\n' > test/conditions
          for row in heq39 raw mono; do cp test/text rows/$row/hyp.txt; done
          printf 'clean+u A B\\nhum+u A\\n' > rows/cmn/hyp.txt; touch rows/{cmn,heq39}/.done""")
    report.main(AN4 / "conf/rows.tsv", Path("test"), Path("rows"), Path("page.md"))
    page = Path("page.md").read_text()
    assert page.endswith("| `cmn` | 0.0 | 50.0 |\n| `heq39` | 0.0 | 0.0 |\n")
    assert "| -50.0 (-50.0 to -50.0) |" in page
    assert {"raw", "mono"} <= set(re.findall("`(.*?)`", page.split("Not run:")[1].split("|")[0]))


@needs_kaldi_scripts
@needs_shared
def test_one_command_goes_from_the_corpus_to_error_rates_and_resumes():
    source = SHARED / "data/an4"
    shutil.copytree(source / "etc", "an4/etc", copy_function=shutil.copyfile)
    Path("an4/wav").symlink_to(source / "wav")
    for part, chosen in (("train", slice(None, None, 5)), ("test", slice(26))):
        names = (source / f"etc/an4_{part}.fileids").read_text().split()
        Path(f"an4/etc/an4_{part}.fileids").write_text("\n".join(names[chosen]))
    command = f"{AN4}/run.sh --work work --rows 'cmn cmn-kaldi heq39 warp-blt' an4"
    assert "unknown row heq40" in sh(command.replace("heq39", "heq40"), status=1)
    sh(command)

    page = Path("work/exp/RESULTS.md").read_text()
    lines = page.split("## By condition")[1].splitlines()[4:]
    rates = {line.split("`")[1]: [float(cell) for cell in line.split("|")[2:-1]] for line in lines}
    assert list(rates) == ["cmn", "cmn-kaldi", "heq39", "warp-blt"]
    for row, values in rates.items():  # the conditions have equal sizes, so their mean is Kaldi's overall rate
        assert np.mean(values) == pytest.approx(
            float(Path(f"work/exp/rows/{row}/wer").read_text().split()[1]), abs=0.06
        )
    # On so little data, a dither seed or a build of Kaldi moves a cell by up to 8 points, and a mean by 3.
    assert rates["cmn"][0] < 50 and np.mean(rates["cmn"]) == pytest.approx(np.mean(rates["cmn-kaldi"]), abs=5)
    assert rates["cmn"][0] < rates["cmn-kaldi"][0] + 8
    assert rates["heq39"][1] < rates["cmn"][1] - 10
    warps = table("work/exp/tri/decode_warp-blt.warps/warps")
    assert list(warps) == list(table("work/data/test/spk2utt")) and len(set(warps.values())) > 2

    assert "making" not in sh(command)
    Path("work/exp/rows/heq39/.done").unlink()
    Path("work/exp/rows/heq39/hyp.txt").write_text("half")
    assert re.findall(r"making (\S+)", sh(command)) == ["exp/tri_ready/decode_heq39"]
    assert Path("work/exp/RESULTS.md").read_text() == page

    two_passes = "robust/decode_warped.sh --nj 1 --config conf/decode.config --warp-type blt --feat-config fbank.conf"
    sh(f"""cd work; . path.sh; echo --num-mel-bins=15 >fbank.conf
           utils/subset_data_dir.sh --first data/test 26 data/few
           for part in train few; do
             robust/make_feats.sh --nj 1 --type fbank --feat-config fbank.conf data/$part data/fbank/$part
           done
           local/train_and_decode.sh data/fbank/train exp/fbank
           {two_passes} --type fbank exp/fbank/graph data/fbank/few exp/fbank/decode""")
    warps, speakers = table("work/exp/fbank/decode.warps/warps"), table("work/data/few/utt2spk")
    made = read_table("scp:work/exp/fbank/decode.data/feats.scp")
    assert len(made) == 26 and all(map(float, warps.values()))
    for key, feats in made.items():
        fbank = Fbank(num_mel_bins=15).warped((float(warps[speakers[key]]),), "blt")
        expected = fbank(audio("work/data/few", key), key=key, full_scale=32768)
        np.testing.assert_allclose(feats, expected, atol=0.2)  # the archive is compressed
    assert "no mel filters" in sh(f"cd work; {two_passes} --type pncc exp/fbank/graph data/fbank/few x/y", status=1)
