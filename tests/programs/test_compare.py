"""kaldi-robust compare, mostly with a toy recogniser whose errors are known."""

import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy import signal

from tests.programs.comparing import compare, rates
from tests.support import kaldi, needs_kaldi, on_terminal, read_sentence, run, wav_bytes

COUNT = 12
# It recognises one more of the four words for each doubling of the peak, from 1000 up.
TOY = """
import array, math, sys, wave
open("calls", "a").write(".")
for line in open(sys.argv[1], encoding="utf-8"):
    key, path = line.strip().split(None, 1)
    with wave.open(path) as file:
        peak = max(array.array("h", file.readframes(1 << 20)))
    sys.stdout.buffer.write(" ".join([key, *["It's", "one,", "TWO", "three!"][: int(math.log2(peak / 1000))]]).encode())
    sys.stdout.buffer.write(b"\\n")
"""
GAIN = """
import array, sys, wave
gain, source, target = sys.argv[1:]
with wave.open(sys.stdin.buffer if source == "-" else source) as file:
    form, samples = file.getparams(), array.array("h", file.readframes(1 << 20))
with wave.open(sys.stdout.buffer if target == "-" else target, "wb") as file:
    file.setparams(form)
    file.writeframes(array.array("h", [max(min(int(float(gain) * x), 32767), -32768) for x in samples]))
"""
PYTHON = f"{shlex.quote(sys.executable)} -IS"
RECOGNIZER = f"--recognizer={PYTHON} toy.py"
LOUDER, SOFTER = f"--candidate=louder={PYTHON} gain.py 2", f"--candidate=softer={PYTHON} gain.py 0.5"


def make_data(keys=tuple(f"u{n:02d}" for n in range(COUNT)), text="IT'S ONE two Three"):
    """The toy misses one word of the even utterances, and two of the odd ones."""
    Path("data").mkdir(exist_ok=True)
    for n in range(len(keys)):
        tone = (5000 if n % 2 else 10000) * np.sin(np.arange(8000) * (0.1 + n / 100))
        Path(f"data/{n}.wav").write_bytes(wav_bytes(tone))
    Path("data/wav.scp").write_text("".join(f"{key} data/{n}.wav\n" for n, key in enumerate(keys)), "utf-8")
    Path("data/text").write_text("".join(f"{key} {text}\n" for key in keys), "utf-8")


@pytest.fixture(autouse=True)
def toys(in_scratch_folder):
    Path("toy.py").write_text(TOY)
    Path("gain.py").write_text(GAIN)
    make_data()


def test_it_finds_the_front_end_that_helps():
    result = compare(RECOGNIZER, SOFTER, LOUDER)
    assert rates() == {("given", "plain"): 37.5, ("given", "softer"): 62.5, ("given", "louder"): 12.5}
    assert "-25.00 to -25.00" in result.text and "louder helps most: 37.5% becomes 12.5%" in result.text
    assert "gain.py 2 {in} {out}" in result.text


def test_it_says_when_nothing_helps_and_when_it_cannot_tell():
    assert "Nothing here helps" in compare(RECOGNIZER, SOFTER, "--candidate=same=cp").text
    assert "so few utterances" in compare(RECOGNIZER, LOUDER, "--limit=3").text
    assert Path("out/given/audio/text").read_text().split()[::5] == ["u00", "u04", "u08"]


@pytest.mark.parametrize(
    "command",
    [
        f"{PYTHON} gain.py 2 - -",
        f"{PYTHON} gain.py 2 {{in}} {{out}}",
        f"{PYTHON} gain.py 2 \"{{in}}\" '{{out}}'",
        f'{PYTHON} gain.py 2 "$(echo "{{in}}")" "$(dirname {{out}})/$(basename \'{{out}}\')"',
        f'for f in {{in_dir}}/*.wav; do {PYTHON} gain.py 2 "$f" {{out_dir}}/"$(basename "$f" .wav)"_Net3.wav; done',
        f'while read -r k f; do {PYTHON} gain.py 2 "$f" {{out_dir}}/$k.wav; echo $k {{out_dir}}/$k.wav; done '
        "<{wav_scp} >{out_dir}/wav.scp",
    ],
)
def test_each_form_of_candidate_in_a_folder_with_an_awkward_name(command):
    compare(RECOGNIZER, f"--candidate=x={command}", "--out=it's a, $folder")
    assert "x\t6\t12.50" in Path("it's a, $folder/results.tsv").read_text()


@pytest.mark.parametrize("form", ["{wav_scp} | tac", "{data}/wav.scp >{text}", "{wav_scp} | sed 's/$/\\r/'"])
def test_each_form_of_recogniser(form):
    compare(f"{RECOGNIZER} {form}")
    assert rates() == {("given", "plain"): 37.5}


def test_our_own_candidate_is_wav_enhance_at_that_strength():
    Path("data/0.wav").write_bytes(wav_bytes(read_sentence() + np.random.default_rng(0).normal(0, 500, 94160)))
    compare("--recognizer=awk '{print $1}'", "--strengths=1", "--limit=1")
    assert [name for _, name in rates()] == ["plain", "enhance-1", "dereverb-0", "dereverb-1"]
    run("wav-enhance", "--strength=1", "data/0.wav", "expected.wav")
    assert Path("out/given/enhance-1.front/out/000001.wav").read_bytes() == Path("expected.wav").read_bytes()


def test_with_reuse_a_rerun_does_only_what_has_changed():
    def calls(*words):
        Path("calls").write_text("")
        compare(RECOGNIZER, "--reuse", *words)
        return len(Path("calls").read_text())

    assert [calls(), calls(), calls(LOUDER), calls(LOUDER, "--noise=white")] == [1, 0, 1, 2]
    Path("gain.py").write_text(GAIN.replace("float(gain)", "1.01 * float(gain)"))
    assert calls(LOUDER) == 1
    Path("toy.py").write_text(TOY + "\n")
    assert calls(LOUDER) == 2
    shutil.copy("data/0.wav", "data/1.wav")
    assert calls() == 1 and rates()["given", "plain"] == pytest.approx(100 * 17 / 48, abs=0.01)


def test_a_run_that_died_goes_on_without_its_half_finished_step():
    dying = f"{RECOGNIZER} {{wav_scp}} | if [ -e alive ]; then cat; else sed -n 1,3p; exit 9; fi"
    assert "status 9" in compare(dying, status=255).log
    Path("alive").touch()
    compare(dying)
    assert rates() == {("given", "plain"): 37.5}


def test_skipped_utterances_count_as_errors():
    result = compare(
        f"{RECOGNIZER} {{wav_scp}} | grep -v u00; echo Done", "--candidate=lossy=cp {in_dir}/*[12].wav {out_dir}"
    )
    assert rates() == {("given", "plain"): 43.75, ("given", "lossy"): 85.42}
    assert "the recogniser skipped 1 utterances, whose words all count as errors: u00" in result.log
    assert (
        "the front end skipped 8 utterances" in result.log and "start with no key, and are ignored: Done" in result.log
    )


def test_a_failing_candidate_costs_only_its_own_rows():
    result = compare(
        RECOGNIZER, "--candidate=bad=echo no licence >&2; false", "--candidate=idle=true", LOUDER, status=255
    )
    assert "'bad' failed on the set given" in result.log and "no licence" in result.log
    assert "it wrote nothing" in result.log and "lacks bad and idle" in result.log
    assert "louder helps most" in result.text


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ([], 1, "say which recogniser"),
        (["--recognizer=data/tri"], 1, "is no folder or program"),
        (["--recognizer=data"], 1, "neither Kaldi's final.mdl nor"),
        (["--recognizer=toy.py"], 1, "cannot be run"),
        (["--recognizer=absent --fast"], 255, "absent: command not found"),
        (["--recognizer=echo out of memory >&2; exit 3 #"], 255, "out of memory"),
        (["--recognizer=true"], 255, "it gave no line at all"),
        (["--recognizer=echo hello"], 255, "its lines start with hello"),
        (["--recognizer=sed p"], 255, "two transcripts for 'u00'"),
        (["--recognizer=true {wav_scp} {text}"], 255, "did not write {text}"),
        ([RECOGNIZER, "--candidate=sox"], 1, "must be NAME=COMMAND"),
        ([RECOGNIZER, "--candidate=../x=cp"], 1, "must be NAME=COMMAND"),
        ([RECOGNIZER, "--candidate=Plain=cp"], 1, "two front ends are called 'plain'"),
        ([RECOGNIZER, "--candidate=x=cp {in} {out_dir}"], 1, "must have {in} and {out}"),
        ([RECOGNIZER, "--candidate=x=cp {wav_scp} {feats}"], 1, "only a Kaldi model can take"),
        ([RECOGNIZER, "--strengths=2"], 1, "from 0 to 1"),
        ([RECOGNIZER, "--noise=brown"], 1, "no such file or folder"),
        ([RECOGNIZER, "--snr=5"], 1, "go together"),
        ([RECOGNIZER, "--noise=white", "--snr=5dB"], 1, "not a number"),
        ([RECOGNIZER, "--noise=babble", "--limit=1"], 255, "there are none"),
        ([RECOGNIZER, "--out=data"], 1, "holds files that compare did not make"),
    ],
)
def test_a_mistake_gets_its_cause(words, status, message):
    assert message in compare(*words, status=status).log


def test_faults_in_the_data_directory():
    Path("data/3.wav").write_bytes(b"RIFF")
    Path("data/text").write_text(Path("data/text").read_text().replace("u05", "other"))
    for _ in range(2):  # a rerun says the same
        result = compare(RECOGNIZER)
        assert "on 10 utterances (40 words" in result.text
        assert all(f"are left out: {key}" in result.log for key in ("u03", "u05", "other"))
    make_data(text="")
    assert "has no words" in compare(RECOGNIZER, status=255).log
    Path("data/text").write_text("other words\n")
    assert "no key in common" in compare(RECOGNIZER, status=255).log
    Path("data/text").unlink()
    assert "has no file 'text'" in compare(RECOGNIZER, status=1).log


def test_segments_and_pipes_become_plain_files_unless_pipes_are_forbidden():
    Path("data/wav.scp").write_text("a cat data/0.wav |\nb data/1.wav\n")
    Path("data/segments").write_text("u00 a 0.1 0.4\nu01 b 0 0.25\n")
    compare(RECOGNIZER)
    assert rates() == {("given", "plain"): 37.5}
    cut = soundfile.read("out/given/audio/000001.wav", dtype="int16")[0]
    np.testing.assert_array_equal(cut, soundfile.read("data/0.wav", dtype="int16")[0][1600:6400])
    assert "was not run" in compare(RECOGNIZER, "--allow-pipes=false", "--out=other").log
    assert "plain\t2\t50.00" in Path("other/results.tsv").read_text()


def test_noise_is_added_at_the_ratio_and_with_the_spectrum_asked_for():
    soundfile.write("hum 1.flac", 0.3 * np.sin(2 * np.pi * 3000 * np.arange(4410) / 44100), 44100)
    compare(RECOGNIZER, "--noise=white", "--noise=pink", "--noise=babble", "--noise=hum 1.flac", "--snr=20,7.5")
    speech, powers = soundfile.read("data/1.wav")[0], {}
    for name in ("white", "pink", "babble", "hum_1"):
        for snr in (20, 7.5):
            noise = soundfile.read(f"out/{name}-{snr}dB/audio/000002.wav")[0] - speech
            assert 20 * np.log10(speech.std() / noise.std()) == pytest.approx(snr, abs=0.01)
        powers[name] = signal.welch(noise, 16000, nperseg=160)[1]  # in steps of 100 Hz
    tilts = [powers[name][10:20].mean() / powers[name][40:80].mean() for name in ("white", "pink")]
    assert tilts == pytest.approx([1, 4], rel=0.2)
    assert powers["hum_1"].argmax() == 30 and powers["babble"][:8].sum() > 0.99 * powers["babble"].sum()
    assert len(rates()) == 10


def test_loud_noise_does_not_clip_and_silent_noise_is_refused():
    assert "clipped" not in compare("--recognizer=awk '{print $1}'", "--noise=white", "--snr=-20").log
    Path("quiet.wav").write_bytes(wav_bytes(np.zeros(100)))
    assert "is silent" in compare(RECOGNIZER, "--noise=quiet.wav", status=255).log


def test_characters_can_be_counted():
    compare(RECOGNIZER, "--characters")
    assert rates() == {("given", "plain"): round(100 * 6.5 / 15, 2)}


@needs_kaldi
def test_the_rates_are_those_of_compute_wer():
    make_data(text="ONE it's three FOUR two")
    compare(RECOGNIZER, LOUDER)
    for (test, name), rate in rates().items():
        files = (f"ark:out/{test}/{name}.heard/{each}" for each in ("ref", "hyp"))
        assert float(kaldi("compute-wer", "--text", *files).stdout.split()[1]) == rate


def test_a_terminal_shows_progress():
    slow = "--recognizer=while read -r key _; do echo $key; sleep 0.15; done <{wav_scp}"
    shown = on_terminal("kaldi-robust", "compare", "--strengths=", slow, "data")
    assert "Decoding plain on given" in shown and "/12 [" in shown


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on PATH")
def test_the_page_in_a_browser():
    api = pytest.importorskip("playwright.sync_api")
    keys = ["<img/src=x/onerror=alert(1)>", "é&amp;中", *(f"u{n}" for n in range(10))]
    make_data(keys, text="it's one two three </p><script>alert(2)</script>")
    compare(RECOGNIZER, f"{LOUDER} {{in}} {{out}} # <b>")
    page_file = Path(shutil.move("out/report.html", "alone.html")).resolve()
    shutil.rmtree("out")
    with api.sync_playwright() as driver:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        page, requests, problems = browser.new_page(viewport={"width": 400, "height": 800}), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: problems.append(message.text))
        page.goto(page_file.as_uri())
        assert keys[0] in page.inner_text("article h3") and "<script>alert(2)</script>" in page.inner_text("article")
        assert page.inner_text("pre").endswith("# <b>") and page.locator("script, b").count() == 0
        assert "louder" in page.inner_text("tr.better") and page.locator("article").count() == 5
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert len(widths) == 11 and min(widths) > 0
        page.click("h1")
        play = "Promise.all([...document.querySelectorAll('audio')].map(a => a.play().then(() => a.duration)))"
        assert page.evaluate(play) == [0.5] * 10
        assert page.evaluate("document.documentElement.scrollWidth") <= 400
        assert [url for url in requests if not url.startswith("data:")] == [page_file.as_uri()] and not problems
        browser.close()
