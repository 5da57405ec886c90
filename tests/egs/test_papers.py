"""The command that repeats the papers' experiments, on a corpus of synthetic vowels in AN4's layout."""

import math
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.fft import dct
from scipy.signal import lfilter

import kaldi_robust as kr
from egs.an4.local.data_dirs import childrens_digits
from egs.experiments import channel as channel_options
from egs.experiments.warping import tables as warp_kinds
from egs.experiments.warping.speakers import BPT, read_speakers
from egs.papers import oracle
from egs.papers.__main__ import PAPERS
from egs.papers.bench import AUDIO, CMN, MFCC, PLAIN
from egs.papers.claims import channel, ppdn
from egs.papers.command_line import argument_parser, open_bench
from egs.papers.sets import CLEAN, WHITE
from egs.papers.store import CommandError, Store
from egs.papers.tables import Table, measured, print_tables
from egs.papers.vts_feats import compensated
from tests.egs.recipes import sh, table
from tests.support import ROOT, environment, needs_kaldi_scripts, read_table, speech

RUN = ROOT / "egs/papers/run.sh"
WORDS = {"ONE": ("AA", 730, 1090), "TWO": ("UW", 300, 870), "THREE": ("IY", 270, 2290), "SIX": ("EH", 530, 1840)}
"""The only phone of each word, and its two formants."""


def spoken(words, scale, rng):
    """Pulses through each word's formants, which are scaled, with pauses around them."""
    parts = [np.zeros(2400)]
    for word in words:
        vowel = 1.0 * (np.arange(4000) % rng.integers(90, 140) == 0)
        for hertz in WORDS[word][1:]:
            vowel = lfilter([1], [1, -1.94 * np.cos(2 * np.pi * hertz * scale / 16000), 0.97**2], vowel)
        parts += [3000 * vowel / vowel.std() * np.hanning(len(vowel)), np.zeros(2400)]
    samples = np.concatenate(parts)
    return (samples + rng.normal(0, 10, len(samples))).astype(np.int16)


def write_corpus(an4):
    rng = np.random.default_rng(0)
    (an4 / "etc").mkdir(parents=True)
    (an4 / "etc/an4.dic").write_text("".join(f"{word} {phone}\n" for word, (phone, *_) in WORDS.items()))
    for part, speakers, count in (("train", "abcdefgh", 5), ("test", "yz", 3)):
        texts = {}
        for speaker in speakers:
            (an4 / "wav" / speaker).mkdir(parents=True)
            scale = rng.uniform(0.95, 1.05)
            for number in range(count):
                name = f"{speaker}/an{number}-{speaker}-b"
                texts[name] = rng.permutation(list(WORDS))
                soundfile.write(an4 / f"wav/{name}.wav", spoken(texts[name], scale, rng), 16000)
        (an4 / f"etc/an4_{part}.fileids").write_text("\n".join(texts))
        lines = (f"{' '.join(words)} ({Path(name).name})\n" for name, words in texts.items())
        (an4 / f"etc/an4_{part}.transcription").write_text("".join(lines))


def write_recordings(folder):
    """The folders that the page's command names. The children are laid out as in speechocean762."""
    for name in ("noises", "channels", "children/train", "children/WAVE"):
        (folder / name).mkdir(parents=True)
    for seed, name in enumerate(("street", "music")):
        soundfile.write(folder / f"noises/{name}.wav", speech(16000, seed), 16000)
    soundfile.write(folder / "channels/radio.wav", [0.5, -0.4], 16000)
    soundfile.write(folder / "children/WAVE/1.WAV", spoken(WORDS, 1.2, np.random.default_rng(0)), 16000)
    lists = {
        "text": f"k1\t{' '.join(WORDS)}\nk2\tONE BEAR\nm1\tTWO\n",
        "wav.scp": "k1\tWAVE/1.WAV\nk2\tWAVE/2.WAV\nm1\tWAVE/3.WAV\n",
        "utt2spk": "k1 k\nk2 k\nm1 m\n",
        "spk2age": "k\t6\nm\t20\n",
    }
    for name, text in lists.items():
        (folder / "children/train" / name).write_text(text)


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """The corpus and the recordings, and a work folder whose models serve all tests."""
    folder = tmp_path_factory.mktemp("papers")
    write_corpus(folder / "an4")
    write_recordings(folder)
    return folder


@contextmanager
def opened(*words):
    parser = argument_parser(None)
    with open_bench(parser, parser.parse_args([str(word) for word in words])) as bench:
        yield bench


@pytest.fixture
def bench(home):
    recordings = [f"--noises={home}/noises", f"--channels={home}/channels", f"--children={home}/children/train"]
    with opened(home / "an4", f"--work={home}/work", *recordings) as bench:
        yield bench


@pytest.mark.parametrize("crossing", [-12.5, 0, 3, 5, 11, 29])
def test_the_threshold_of_a_line_is_exact_and_needs_only_the_steps_toward_it(crossing):
    asked = []
    assert ppdn.threshold(lambda snr: asked.append(snr) or 50 - 2 * (snr - crossing)) == pytest.approx(crossing)
    assert len(asked) <= 2 + abs(crossing - ppdn.FIRST_SNR) / ppdn.STEP


@pytest.mark.parametrize("rate", [10, 90])
def test_a_curve_that_never_crosses_has_no_threshold(rate):
    assert math.isnan(ppdn.threshold(lambda _: rate))


def test_tables_are_markdown_with_their_cells_measured(capsys):
    print_tables([Table("Rates:", ["Row", 20], [["a", lambda: -1.26], ["b", -0.01], ["c", math.nan]])])
    rows = "| a | \N{MINUS SIGN}1.3 |\n| b | 0.0 |\n| c | out of range |\n"
    assert capsys.readouterr().out == f"Rates:\n\n| Row | 20 |\n| --- | --- |\n{rows}\n"


def test_a_result_is_made_once_and_a_failure_is_made_again():
    script = "echo >>../runs; test ! -e $out/half; touch $out/half; cat ../input >$out/result"
    with closing(Store(Path("work").resolve(), "basis", 1)) as store:
        with pytest.raises(CommandError, match="input: No such file"):
            store.run("kind", script)
        with pytest.raises(CommandError, match="input: No such file"):
            store.run("kind", "touch ../later")
    assert not Path("work/later").exists()
    Path("work/input").write_text("whole")
    for basis, runs in (("basis", 2), ("basis", 2), ("another", 3)):
        with closing(Store(Path("work").resolve(), basis, 1)) as store:
            assert (store.run("kind", script) / "result").read_text() == "whole"
        assert len(Path("work/runs").read_text()) == runs


def test_cells_share_their_work_and_use_just_the_cores_that_were_given():
    together = threading.Barrier(2, timeout=60)
    running = set()
    counts = []

    def make(folder):
        running.add(folder)
        together.wait()
        time.sleep(0.05)
        counts.append(len(running))
        running.remove(folder)

    with closing(Store(Path("work"), "basis", 2)) as store:
        list(measured([Table("", [], [[partial(store.folder, "kind", key, make) for key in "aabbccddeeff"]])]))
    assert len(counts) == 6 and max(counts) == 2


def test_a_run_waits_for_the_commands_of_one_that_was_killed():
    script = "kill -9 $PPID; sleep 1; touch ../ended"
    code = f"import pathlib, egs.papers.store as s; s.Store(pathlib.Path.cwd(), 0, 1).run('kind', '{script}')"
    killed = subprocess.run([sys.executable, "-c", code], env={**environment(), "PYTHONPATH": str(ROOT)})
    assert killed.returncode == -signal.SIGKILL
    with closing(Store(Path.cwd(), 0, 1)):
        assert Path("ended").exists()


def test_only_the_digits_of_children_are_taken(home):
    (found,) = childrens_digits(home / "children/train")
    assert (found.key, found.audio) == ("k1", str(home / "children/WAVE/1.WAV"))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("{home}/an4 heq table9", "there is no paper table9; choose among poles, channel, heq, warping, ppdn"),
        ("--work 'my work' {home}/an4", "cannot take paths with spaces"),
        ("--nj 0 {home}/an4", "--nj must be at least 1"),
        ("poles", "poles has no etc/an4_train.fileids"),
        ("{home}/an4", "set KALDI_ROOT"),
    ],
)
def test_a_bad_command_line_is_named_before_any_work(home, words, message):
    assert message in sh(f"{RUN} {words.format(home=home)}", status=2, KALDI_ROOT=None)
    assert not os.listdir()


@needs_kaldi_scripts
@pytest.mark.parametrize(("option", "message"), [("--noises", "has no WAV"), ("--children", "needs utt2spk")])
def test_a_folder_without_recordings_is_named_before_any_work(home, option, message):
    assert message in sh(f"{RUN} {option} . {home}/an4", status=1)
    assert not os.listdir()


@pytest.mark.parametrize("figure", ["channel", "enhance", "plot", "poles", "ppdn", "warping"])
def test_the_help_of_a_figure_needs_neither_kaldi_nor_data_and_names_the_corpus(figure):
    assert re.search("AN4|LibriSpeech", sh(f"cd {ROOT}; python -m docs.figures.{figure} --help", KALDI_ROOT=None))


@needs_kaldi_scripts
def test_one_command_resumes_after_a_stop_and_then_repeats_nothing(home):
    command = f"{RUN} --work work {home}/an4 heq"
    settings = {"env": environment(), "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    with subprocess.Popen(command.split(), **settings) as stopped:
        while not list(Path("work").glob("*/models/*/tri_mono/1.mdl")) and stopped.poll() is None:
            time.sleep(0.01)
        os.killpg(stopped.pid, signal.SIGINT)
        assert stopped.communicate()[1] == "Stopped. The same command resumes.\n"
    page = sh(f"{command} 2>log")
    assert "160 vowels of 8 speakers" in page
    (matched,) = re.findall(r"Matched, MXL-3 \| 14 \| ([\d.]+)", page)
    assert float(matched) > 90
    made = {path: path.stat().st_mtime_ns for path in Path("work").glob("*/*/*/made")}
    assert sh(f"{command} --nj 1 2>log") == page
    assert {path: path.stat().st_mtime_ns for path in Path("work").glob("*/*/*/made")} == made


@needs_kaldi_scripts
def test_other_data_or_another_seed_never_gets_an_earlier_result(home):
    shutil.copytree(home / "an4", "an4")
    shutil.copytree(home / "noises", "noises")

    def features(*words):
        with opened("an4", "--noises=noises", *words) as bench:
            folder = bench.run("features", f"{PLAIN} >$out/feats", bench.recordings.noises[0].at(5))
        return (folder / "feats").read_bytes()

    results = [features(), features("--seed=1")]
    for changed in ("noises/music.wav", "an4/wav/z/an0-z-b.wav"):
        soundfile.write(changed, soundfile.read(changed)[0][::-1], 16000)
        results.append(features())
    assert len(set(results)) == 4 and features() == results[-1]


@needs_kaldi_scripts
def test_a_set_at_any_snr_is_made_on_demand(bench):
    sets = CLEAN, bench.recordings.noises[0].at(-5)
    clean, noisy = (soundfile.read(table(bench.data(data) / "wav.scp")["y-an0-b"])[0] for data in sets)
    assert 10 * np.log10(clean.var() / (noisy - clean).var()) == pytest.approx(-5, abs=0.05)


@needs_kaldi_scripts
def test_the_rate_counts_the_errors_of_the_decoded_words(bench):
    assert bench.rate(CMN, PLAIN, CLEAN) == 0
    noisy = WHITE.at(0)
    found = table(bench.scored(CMN, PLAIN, noisy) / "hyp.txt")
    errors = sum(oracle.word_errors(words, found[key]) for key, words in table(bench.data(noisy) / "text").items())
    assert errors and bench.rate(CMN, PLAIN, noisy) == 100 * errors / 24


@needs_kaldi_scripts
def test_the_oracle_finds_the_fewest_errors_that_kaldis_programs_give(bench):
    noisy = WHITE.at(20)
    warps = [(0.3, 0.6), (-0.4, 1.5), (0.0, 1.0)]
    text = table(bench.data(noisy) / "text")
    signals = read_speakers(bench.data(noisy), bench.first_pass(CLEAN))[0]["y"]
    expected = []
    for alpha, k in warps:
        found = table(bench.scored(CMN, f"{MFCC} --warp-type=bpt --warp={alpha},{k} {AUDIO} ark:-", noisy) / "hyp.txt")
        expected.append(sum(oracle.word_errors(text[key], found[key]) for key in signals))
    speaker = oracle.Speaker(bench.model(CMN), BPT, signals, text)
    assert len(set(expected)) > 1
    assert [speaker.fewest_errors([warp]) for warp in warps] == expected
    assert speaker.fewest_errors(warps, limit=max(expected)) == min(expected)
    assert speaker.fewest_errors(warps[:2], limit=1) == min(1, *expected[:2])


@needs_kaldi_scripts
def test_vts_features_are_the_cosine_transform_of_the_compensated_bands(bench, data):
    model = ppdn.clean_model(bench)
    found = dict(compensated(str(model), "wav.scp"))
    bands = kr.apply_vts({"a1": kr.Fbank()(data["a1"], key="a1")}, kr.load_stats(model, kr.CleanModel))["a1"]
    lifter = 1 + 11 * np.sin(np.pi * np.arange(13) / 22)
    assert list(found) == list(data)
    np.testing.assert_allclose(found["a1"], dct(bands, norm="ortho")[:, :13] * lifter, atol=2e-3)


@needs_kaldi_scripts
def test_the_papers_channel_estimate_pools_the_first_frames_of_all_utterances_so_far(bench):
    feats = read_table(f"ark:{bench.run('features', f'{PLAIN} >$out/feats', CLEAN)}/feats")
    feats = {key: kr.add_deltas(each) for key, each in feats.items()}
    file = channel.silence_stats(bench, channel.WIDE_BAND_MODEL)
    mean = kr.load_stats(file, kr.SilenceStats).mean
    folder = bench.run("features", f"{PLAIN} | {channel.paper_filter(file, 1.6)} >$out/feats", CLEAN)
    silence = []
    for key, found in read_table(f"ark:{folder}/feats").items():
        silence.extend(feats[key][:6])
        np.testing.assert_allclose(found, feats[key] + 1.6 * (mean - np.mean(silence, axis=0)), atol=2e-3)
    assert len(silence) == 36


@needs_kaldi_scripts
@pytest.mark.parametrize("module", [*PAPERS.values(), channel_options, warp_kinds], ids=lambda each: each.__name__)
def test_the_last_figure_of_each_table_can_be_measured(bench, module):
    corners = [Table("", [], [each.rows[-1][-1:]]) for each in module.tables(bench)]
    figures = [corner.rows[0][0] for corner in measured(corners)]
    assert figures and all(0 <= figure <= 200 for figure in figures)


@needs_kaldi_scripts
@pytest.mark.parametrize("paper", PAPERS)
def test_the_manual_has_each_table_under_the_commands_own_labels(bench, paper):
    pages = "".join((ROOT / f"docs/methods/{name}.md").read_text() for name in ("papers", "vowels"))
    pages = re.sub(r" \([\d.]+\) \|", " |", pages)  # the paper's own figures, in brackets
    for each in PAPERS[paper].tables(bench):
        header = "| " + " | ".join(each.header) + " |\n"
        assert header in pages
        lines = pages.split(header)[1].split("\n\n")[0].splitlines()[1:]
        assert len(lines) == len(each.rows)
        if each.header[0] != "Speaker":  # those rows are named by the corpus
            for line, row in zip(lines, each.rows, strict=True):
                cells = (r"\N{MINUS SIGN}?[\d.]+" if callable(cell) else re.escape(str(cell)) for cell in row)
                assert re.fullmatch(r"\| " + r" \| ".join(cells) + r" \|", line)
