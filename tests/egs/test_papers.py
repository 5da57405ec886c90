"""The scripts that repeat the papers' experiments."""

import math
from pathlib import Path

import numpy as np
import pytest
import soundfile

import kaldi_robust as kr
from egs.experiments.papers import channel, ppdn
from egs.experiments.papers.bench import PLAIN, YARDSTICK, Bench, print_table
from egs.experiments.papers.vts_feats import compensated
from egs.experiments.yardstick import score
from tests.egs.recipes import table
from tests.support import (
    ROOT,
    SHARED,
    assert_tables_close,
    needs_kaldi,
    needs_shared,
    read_table,
    shell,
    speech,
    wav_bytes,
)


@pytest.fixture
def bench():
    return Bench(Path("sets"), SHARED, Path("work"))


@pytest.mark.parametrize("crossing", [-12.5, 0, 3, 5, 11, 29])
def test_the_threshold_of_a_line_is_exact_and_needs_only_the_steps_toward_it(crossing):
    asked = []
    assert ppdn.threshold(lambda snr: asked.append(snr) or 50 - 2 * (snr - crossing)) == pytest.approx(crossing)
    assert len(asked) <= 2 + abs(crossing - ppdn.FIRST_SNR) / ppdn.STEP


@pytest.mark.parametrize("rate", [10, 90])
def test_a_curve_that_never_crosses_has_no_threshold(rate):
    assert math.isnan(ppdn.threshold(lambda _: rate))


def test_a_result_is_measured_once_and_a_failure_is_not_stored(bench):
    with pytest.raises(ZeroDivisionError):
        bench.stored("a", lambda: 1 / 0)
    assert [bench.stored(key, lambda n=n: n) for n, key in enumerate("aab")] == [0, 0, 2]


def test_tables_are_markdown(capsys):
    print_table([["Row", 20], ["a", 1.26]])
    assert capsys.readouterr().out == "| Row | 20 |\n| --- | --- |\n| a | 1.3 |\n\n"


@pytest.fixture
def clean_model(bench):
    """The comparison's own, from a training set of one utterance."""
    train = Path("sets/train")
    train.mkdir(parents=True)
    (train / "a1.wav").write_bytes(wav_bytes(speech(200_000)))
    (train / "wav.scp").write_text(f"a1 {train.resolve()}/a1.wav\n")
    (train / "spk2utt").write_text("a a1\n")
    return ppdn.clean_model(bench)


def test_the_mixture_for_vts_is_estimated_once_and_serves_the_pipeline(data, bench, clean_model):
    Path("sets/train/a1.wav").unlink()  # a second estimate would fail
    score.shell(ppdn.compared(bench)["VTS by speaker, CMN"].pipeline.replace("{data}", ".") + " >out")
    assert_tables_close(read_table("ark:out"), dict(compensated(str(clean_model), "wav.scp", "spk2utt")))


@pytest.mark.parametrize(("spk2utt", "sharing_a_channel"), [("", ["a1"]), ("spk2utt", ["a1", "a2"])])
def test_vts_features_are_the_cosine_transform_of_the_compensated_bands(data, clean_model, spk2utt, sharing_a_channel):
    from scipy.fft import dct

    found = dict(compensated(str(clean_model), "wav.scp", spk2utt))
    noisy = {key: kr.Fbank()(data[key], key=key) for key in sharing_a_channel}
    bands = kr.apply_vts(noisy, kr.load_stats(clean_model, kr.CleanModel))["a1"]
    lifter = 1 + 11 * np.sin(np.pi * np.arange(13) / 22)
    assert list(found) == list(data)
    np.testing.assert_allclose(found["a1"], dct(bands, norm="ortho")[:, :13] * lifter, atol=2e-3)


@needs_kaldi
def test_the_papers_channel_estimate_pools_the_first_frames_of_all_utterances_so_far(data):
    feats = {key: kr.Mfcc(use_energy=False)(samples, key=key) for key, samples in data.items()}
    feats = {key: kr.add_deltas(each) for key, each in feats.items()}
    stats = kr.SilenceStats.estimate([each + 3 for each in feats.values()])
    kr.save_stats("silence", stats)
    pipeline = f"{PLAIN} | {channel.as_in_paper(1.6)} silence ark:- ark:out"
    score.shell(pipeline.replace("{data}", "."))
    silence = []
    for key, found in read_table("ark:out").items():
        silence.extend(feats[key][:6])
        np.testing.assert_allclose(found, feats[key] + 1.6 * (stats.mean - np.mean(silence, axis=0)), atol=2e-3)


@needs_shared
def test_a_set_at_any_snr_is_made_on_demand(bench):
    key, path = next(iter(table(bench.data("street-5") / "wav.scp").items()))
    (source,) = (SHARED / "data/an4/wav").glob("*/{0}/{1}-{0}-{2}.wav".format(*key.split("-")))
    clean, noisy = soundfile.read(source)[0], soundfile.read(path)[0]
    assert 10 * np.log10(clean.var() / (noisy - clean).var()) == pytest.approx(-5, abs=0.05)
    with pytest.raises(SystemExit, match="has no set tune-small"):
        bench.data("tune-small")


@needs_kaldi
@needs_shared
@pytest.mark.parametrize("cmvn", ["mean", "variance", "none"])
def test_the_recogniser_scores_as_kaldis_programs_do(bench, cmvn):
    for name in ("kaldi_decoder", "kaldifst", "kaldialign"):
        pytest.importorskip(name)
    from egs.experiments.papers.recognizer import BEAM

    model, recognizer = SHARED / "data/kaldi/cmn", bench.recognizer(YARDSTICK)
    recognizer.cmvn = cmvn
    source = bench.data("white20")
    shell(f"""for name in wav.scp utt2spk text; do sed -n 10,17p {source}/$name >$name; done
        awk '{{ of[$2] = of[$2] " " $1 }} END {{ for (s in of) print s of[s] }}' utt2spk >spk2utt
        {PLAIN.replace("{data}", ".")} >mfcc && compute-cmvn-stats --spk2utt=ark:spk2utt ark:mfcc ark:cmvn &&
        apply-cmvn --norm-means={str(cmvn != "none").lower()} --norm-vars={str(cmvn == "variance").lower()} \\
          --utt2spk=ark:utt2spk ark:cmvn ark:mfcc ark:- | add-deltas ark:- ark:- |
          gmm-decode-faster --beam={BEAM} --max-active=2000 --acoustic-scale=0.0625 {model}/final.mdl \\
          {model}/HCLG.fst ark:- ark,t:numbers""")
    words = {number: word for word, number in table(model / "words.txt").items()}
    lines = (" ".join([key, *(words[n] for n in found.split())]) for key, found in table("numbers").items())
    Path("hyp").write_text("\n".join(lines) + "\n")
    expected = float(shell("compute-wer --text ark:text ark:hyp").stdout.split()[1])
    assert expected > 0
    assert recognizer.word_error_rate(read_table("ark:mfcc"), Path()) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("table9", 2, "there is no table table9; choose among vowels, changes"),
        ("--work 'my work'", 2, "cannot take paths with spaces"),
        ("--yardstick nowhere", 1, "nowhere does not hold the yardstick's data and tools"),
    ],
)
def test_a_bad_command_line_is_named_before_any_work(words, status, message):
    assert message in shell(f"PYTHONPATH={ROOT}:$PYTHONPATH python -m egs.experiments.papers.heq {words}", status).log
    assert not list(Path().iterdir())
