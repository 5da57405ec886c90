"""kaldi-robust compare --methods=papers, and the commands that it advises."""

import shlex
import shutil
import sys
from pathlib import Path

import kaldi_native_io
import numpy as np
import pytest
import soundfile

import kaldi_robust as kr
from kaldi_robust.comparison import pictures, training
from tests import toy_recipe
from tests.egs.recipes import link_recipe, sh
from tests.kaldi_models import model_bytes, random_gmm
from tests.programs.comparing import compare, rates
from tests.programs.test_compare_models import HOMOPHONES, QUICK, write_delta_matrix
from tests.support import (
    SHARED,
    assert_tables_close,
    environment,
    needs_kaldi,
    needs_kaldi_scripts,
    needs_shared,
    read_table,
    shell,
    wav_bytes,
)

TRAIN = "--train-data=data/train"
DEAF = f"--recognizer={shlex.quote(sys.executable)} -IS -c 'print(\"s0-0 LOUD\")'"


def papers(*words, data="data/test", status=0):
    return compare("--methods=papers", *words, data=data, status=status)


def rows():
    return [name for test, name in rates() if test == "given"]


def passed_over(result):
    return dict(line.split(" was passed over, since ") for line in result.text.splitlines() if "passed over" in line)


def scored(row):
    return read_table(f"ark:out/given/{row}.front/feats.ark")


def assert_commands_give_what_was_scored(*names):
    """Each of those rows must differ from plain too, or the check would say little."""
    for row in names:
        shell(f"bash out/commands/{row}.sh")
        assert_tables_close(read_table(f"scp:data/test_{row}/feats.scp"), scored(row))
        assert any(not np.array_equal(feats, scored("plain")[key]) for key, feats in scored(row).items()), row


@pytest.fixture
def recipe():
    toy_recipe.write_recipe()


@needs_kaldi
@pytest.mark.usefixtures("recipe")
class TestBeforeKaldi:
    def test_a_gmm_gets_each_method_and_chain_and_commands_that_give_the_same_features(self):
        result = papers("--recognizer=exp/tri1", TRAIN)
        assert rows() == ["plain", "ppdn", "heq", "heq-deltas", "ppdn-heq", "ppdn-heq-deltas", "warp", "warp-ubm"]
        assert next(line for line in result.text.splitlines() if " plain " in line).split()[-3] == "4"  # unchanged
        reasons = passed_over(result)
        assert "MLPCC" in reasons["Pole normalisation"] and "mean subtraction" in reasons["Channel equalisation"]
        assert_commands_give_what_was_scored(*rows()[1:])

        # The rows are the library's methods, with statistics of the training audio and by speaker.
        centred = toy_recipe.plain_features(toy_recipe.training_audio())
        by_speaker = [np.concatenate([centred[f"s{n}-{take}"] for take in range(3)]) for n in range(8)]
        target = np.concatenate([feats - feats.mean(axis=0) for feats in by_speaker])
        equalised = np.concatenate([scored("ppdn-heq")[key] for key in ("s1-0", "s1-1")])
        quantiles = [5, 25, 50, 75, 95]
        expected = np.percentile(target, quantiles, axis=0)
        np.testing.assert_allclose(np.percentile(equalised, quantiles, axis=0), expected, atol=0.5)
        assert "add-deltas" not in Path("out/given/heq-deltas.heard/decode.sh").read_text()

        assert "statistics/train.heq" in papers("--recognizer=exp/tri1", TRAIN).log.partition("Reused")[2]
        Path("data/train/s0-0.wav").touch()
        reused = papers("--recognizer=exp/tri1", TRAIN).log.partition("Reused")[2]
        assert "train.heq" not in reused and "given/heq.front" not in reused and "given/warp.front" in reused

    def test_without_training_audio_it_uses_what_is_built_in_and_what_the_model_shows(self):
        result = papers("--recognizer=exp/raw")
        assert "trained without CMVN" in result.log and "built-in statistics" in result.text
        assert rows() == ["plain", "ppdn", "channel", "warp"]
        assert "--train-data" in passed_over(result)["Histogram equalisation, alone and after PPDN,"]
        assert_commands_give_what_was_scored(*rows()[1:])
        Path("out/commands/mine.sh").touch()
        compare("--recognizer=exp/raw", data="data/test")
        assert [path.name for path in Path("out/commands").iterdir()] == ["mine.sh"]

    def test_an_adapted_model_with_lda_and_no_cmvn(self):
        write_delta_matrix("exp/raw/final.mat")
        shutil.copy("exp/raw/final.mdl", "exp/raw/final.alimdl")
        Path("exp/raw/cmvn_opts").write_text("--norm_means=F\n")
        result = papers("--recognizer=exp/raw", TRAIN)
        assert rows() == ["plain", "ppdn", "heq", "ppdn-heq", "channel", "warp", "warp-ubm"]
        assert "LDA" in passed_over(result)["Histogram equalisation of the deltas"]
        assert_commands_give_what_was_scored("channel", "warp")
        assert "steps/decode_fmllr.sh" in Path("out/commands/heq.sh").read_text()
        # The model sees each speaker's mean, so the target must keep it.
        trained_on = np.concatenate(list(read_table("scp:data/train/feats.scp").values()))
        equalised = np.concatenate(list(scored("heq").values()))
        np.testing.assert_allclose(equalised.mean(axis=0), trained_on.mean(axis=0), atol=0.5)

    def test_a_model_of_mlpccs_gets_off_axis_evaluation(self):
        Path("conf/mlpcc.conf").write_text("--dither=0\n")
        result = papers("--recognizer=exp/tri1", "--feature-type=mlpcc", "--strengths=1", TRAIN)
        assert {"enhance-1", "poles-off-axis"} < set(rows()) and "Warping" in passed_over(result)
        assert_commands_give_what_was_scored("poles-off-axis")
        assert "drop one" in papers("--recognizer=exp/tri1", "--feature-type=mlpcc", "--clean-model=x", status=1).log

    def test_lists_as_users_write_them_give_the_same_features(self):
        """They have Windows' line ends, no order, no spk2utt, and speakers who take turns. The audio is in segments."""
        shutil.copy("exp/ubm/final.dubm", "exp/tri1")
        papers("--recognizer=exp/tri1", TRAIN)
        tidy = {row: scored(row) for row in ("heq-deltas", "warp-ubm")}
        folder = Path("my data/te,st")
        folder.mkdir(parents=True)
        renamed = {"s1-1": "d", "s0-0": "a", "s1-0": "b", "s0-1": "c"}
        lists = {
            "wav.scp": [f"{key} data/test/{key}.wav" for key in renamed],
            "segments": [f"{new} {key} 0 -1" for key, new in renamed.items()],
            "utt2spk": [f"{new} {key[:2]}" for key, new in renamed.items()],
            "text": [f"{new} LOUD" for new in renamed.values()],
        }
        for name, lines in lists.items():
            (folder / name).write_text("\r\n".join(lines), encoding="utf-8-sig")
        papers("--recognizer=exp/tri1", TRAIN, data=folder)
        for row, expected in tidy.items():
            shell(f"bash out/commands/{row}.sh")
            adopted = read_table(f"scp:data/te_st_{row}/feats.scp")
            assert_tables_close(adopted, scored(row))
            for key, new in renamed.items():  # the dither depends on the key
                assert np.abs(adopted[new] - expected[key]).mean() < 0.3

    def test_audio_at_other_rates_and_in_stereo_before_a_model_with_pitch(self):
        toy_recipe.write_data_dir("data/wide", toy_recipe.training_audio(32000), 32000)
        stereo = {
            key: np.c_[samples, samples // 2] for key, samples in toy_recipe.voices((97,), 2, 0.015, 24000).items()
        }
        toy_recipe.write_data_dir("data/test", stereo, 24000)
        Path("conf/pitch.conf").touch()
        Path("exp/tri1/final.mdl").write_bytes(model_bytes([random_gmm(seed, dim=48) for seed in range(4)]))
        Path("exp/tri1/cmvn_opts").touch()
        result = papers("--recognizer=exp/tri1", "--train-data=data/wide")
        assert "pitch" in passed_over(result)["Warping from a first pass"] and "own sample rate" in result.text
        assert scored("ppdn-heq-deltas")["s0-0"].shape[1] == 48
        assert_commands_give_what_was_scored("ppdn-heq-deltas", "warp-ubm")

    def test_the_statistics_of_a_large_corpus_come_from_a_sample(self, monkeypatch):
        monkeypatch.setenv("PATH", environment()["PATH"])
        monkeypatch.setattr(training, "MOST_UTTERANCES", 12)
        result = kr.compare("data/test", "exp/tri1", methods="papers", train_data="data/train", strengths=[], out="out")
        assert "The statistics come from 12 of the 24 utterances of data/train" in result.notes
        assert result.commands["heq"] in Path("out/commands/heq.sh").read_text()
        assert_commands_give_what_was_scored("ppdn-heq")
        assert len(Path("exp/test_ppdn-heq/train/wav.scp").read_text().splitlines()) == 12

    def test_statistics_that_cannot_be_made_cost_only_their_rows(self):
        toy_recipe.write_data_dir("data/blank", {"s0-0": np.zeros(16000)})
        result = papers("--recognizer=exp/tri1", "--train-data=data/blank", status=255)
        assert "train.ppdn could not be made" in result.log
        assert "warp" in rows() and "ppdn" not in rows()


@pytest.mark.usefixtures("recipe")
class TestBeforeAudio:
    @pytest.mark.parametrize("rate", [16000, 8000])
    def test_only_ppdn_is_tried(self, rate):
        toy_recipe.write_data_dir("heard", toy_recipe.training_audio(rate), rate)
        result = papers(DEAF, "--train-data=heard")
        assert rows() == ["plain", "ppdn"] and len(passed_over(result)) == 4
        assert ("built-in statistics" in result.text) == (rate != 16000)
        shell("bash out/commands/ppdn.sh")
        with kaldi_native_io.SequentialWaveReader("scp:enhanced.scp") as table:
            adopted = [np.array(wave.data.numpy()[0]) for _, wave in table]
        files = sorted(Path("out/given/ppdn.front/out").iterdir())
        assert len(files) == 4
        for samples, file in zip(adopted, files, strict=True):
            np.testing.assert_array_equal(samples, soundfile.read(file, dtype="int16")[0])

    def test_what_the_methods_warn_of_stands_below_the_table(self):
        Path("data/train/s3-1.wav").unlink()
        Path("data/test/s1-0.wav").write_bytes(wav_bytes(toy_recipe.training_audio()["s0-0"][16000:19000]))
        text = papers(DEAF, TRAIN).text
        assert "Making train.ppdn warned once: Skipping s3-1" in text
        assert "ppdn on given warned once: s1-0: the audio is left as it is" in text

    def test_mistakes_are_found_before_any_work(self):
        assert "add --methods=papers" in compare(DEAF, TRAIN, data="data/test", status=1).log
        assert "there is no 'data/none'" in papers(DEAF, "--train-data=data/none", status=1).log
        assert "two front ends are called 'ppdn'" in papers(DEAF, "--candidate=ppdn=cp", status=1).log
        Path("data/train/wav.scp").write_text("".join(f"{key} none.wav\n" for key in toy_recipe.training_audio()))
        assert "--train-data=data/train cannot be read" in papers(DEAF, TRAIN, status=255).log
        assert not Path("out").exists()


def test_features_without_their_means_are_drawn_like_the_plain_ones():
    plain = toy_recipe.MFCC(toy_recipe.training_audio()["s0-0"])
    centred = kr.add_deltas(plain - plain.mean(axis=0))
    bands = [pictures.feature_bands(feats, toy_recipe.MFCC) for feats in (plain, centred)]
    np.testing.assert_allclose(*pictures.on_one_level(bands), atol=1e-3)
    quieter = [bands[0], bands[0] - 2]
    assert pictures.on_one_level(quieter) is quieter


def write_an4(part, speakers, noise=0.0):
    """The first few of AN4's speakers, in white noise of that share of their level."""
    etc = SHARED / "data/an4/etc"
    files = (etc / f"an4_{part}.fileids").read_text().split()
    lines = (etc / f"an4_{part}.transcription").read_text().splitlines()
    chosen = sorted({Path(file).parent.name for file in files})[:speakers]
    rng = np.random.default_rng(0)
    signals, texts = {}, {}
    for file, line in sorted(zip(files, lines, strict=True)):
        if Path(file).parent.name in chosen:
            key = f"{Path(file).parent.name}-{Path(file).name}"
            samples = soundfile.read(SHARED / f"data/an4/wav/{file}.wav", dtype="int16")[0]
            signals[key] = samples + rng.normal(0, noise * samples.std(), len(samples))
            texts[key] = line.rpartition("(")[0]
    toy_recipe.write_data_dir(f"data/{part}", signals)
    Path(f"data/{part}/text").write_text("".join(f"{key} {text}\n" for key, text in texts.items()))


@pytest.fixture
def noisy_an4():
    write_an4("train", speakers=20)
    write_an4("test", speakers=2, noise=10**-0.5)
    shutil.copytree(SHARED / "data/kaldi/cmn", "tri", copy_function=shutil.copyfile)
    Path("tri").chmod(0o755)
    Path("mfcc.conf").write_text("--use-energy=false\n")


@needs_kaldi
@needs_shared
def test_a_real_model_gains_in_white_noise_and_the_output_ends_with_the_winners_commands(noisy_an4):
    result = papers("--recognizer=tri", "--feat-config=mfcc.conf", QUICK, TRAIN)
    found = {name: rate for (_, name), rate in rates().items()}
    assert max(found[name] for name in ("ppdn", "heq", "heq-deltas", "ppdn-heq")) < 0.8 * found["plain"]
    verdict, _, commands = result.text.rpartition(" To adopt it:\n")
    winner = verdict.splitlines()[-1].split()[0]
    assert found[winner] == min(found.values())
    shell(f"set -e\n{commands}")
    assert_tables_close(read_table(f"scp:data/test_{winner}/feats.scp"), scored(winner))


@needs_kaldi_scripts
@needs_shared
def test_kaldis_scripts_decode_what_the_commands_make_as_it_was_scored(noisy_an4):
    papers("--recognizer=tri", "--feat-config=mfcc.conf", QUICK, TRAIN)
    link_recipe()
    Path("tri/tree").touch()
    words = dict(line.split()[::-1] for line in Path("tri/words.txt").read_text().splitlines())
    for row in ("heq", "heq-deltas"):
        script = Path(f"out/commands/{row}.sh").read_text()
        search = "--skip-scoring true --beam 10 --max-active 1000 --lattice-beam 1"
        decode = script.rpartition("# Now decode: ")[2].replace("--nj", f"{search} --nj")
        sh(f"{script}utils/validate_data_dir.sh data/test_{row}\n{decode}")
        lattices = f"ark:gunzip -c {decode.split()[-1]}/lat.1.gz |"
        decoded = shell(f"lattice-best-path --acoustic-scale=0.083333 '{lattices}' ark,t:-").stdout.decode().split()
        heard = Path(f"out/given/{row}.heard/text").read_text().split()
        found = [words.get(word, word) for word in decoded]
        assert [HOMOPHONES.get(word, word) for word in found] == [HOMOPHONES.get(word, word) for word in heard]
