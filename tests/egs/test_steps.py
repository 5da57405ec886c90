"""Kaldi's feature scripts on our programs, and the scripts of egs/steps."""

import os
import subprocess
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from tests.egs.recipes import link_recipe, sh, table
from tests.support import (
    ROOT,
    assert_tables_close,
    environment,
    needs_kaldi_scripts,
    read_sentence,
    read_table,
    run,
    speech,
    wav_bytes,
)

SCRIPTS = sorted(path for path in (ROOT / "egs/steps").iterdir() if path.name != "common.sh")


def make_data_dir(folder, speakers="abc", utterances=2, segments=False):
    folder = Path(folder)
    folder.mkdir()
    keys = {f"{speaker}{n:02}": speaker for speaker in speakers for n in range(utterances)}
    recordings = speakers if segments else keys
    for seed, name in enumerate(recordings):
        (folder / f"{name}.wav").write_bytes(wav_bytes(speech(16000 * (utterances if segments else 1) + 800, seed)))
    (folder / "wav.scp").write_text("".join(f"{name} {folder}/{name}.wav\n" for name in recordings))
    (folder / "utt2spk").write_text("".join(f"{key} {speaker}\n" for key, speaker in keys.items()))
    (folder / "text").write_text("".join(f"{key} YES\n" for key in keys))
    if segments:
        (folder / "segments").write_text("".join(f"{k} {s} {int(k[1:])} {int(k[1:]) + 1}\n" for k, s in keys.items()))
    sh(f"utils/utt2spk_to_spk2utt.pl {folder}/utt2spk > {folder}/spk2utt")
    return list(keys)


def feats(folder):
    return read_table(f"scp:{folder}/feats.scp")


def validate(folder):
    sh(f"utils/validate_data_dir.sh {folder}")


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.name)
def test_without_kaldi_a_script_says_what_to_set(script):
    assert "there is no utils/ here" in sh(f"{script} in out", status=1, KALDI_ROOT=None)
    assert not os.listdir()


@needs_kaldi_scripts
class TestWithKaldi:
    @pytest.fixture(autouse=True)
    def recipe(self, in_scratch_folder):
        link_recipe()

    @pytest.mark.parametrize("kind", ["mfcc", "fbank", "plp"])
    @pytest.mark.parametrize("segments", [False, True])
    @pytest.mark.parametrize("warps", [False, True])
    def test_kaldis_scripts_give_kaldis_features_from_our_programs(self, kind, segments, warps):
        keys = make_data_dir("ours", segments=segments)
        sh("cp -r ours kaldi")
        if warps:
            factors = {"a": 0.9, "b": 1.0, "c": 1.12}
            Path("ours/spk2warp").write_text("".join(f"{speaker} {factors[speaker]}\n" for speaker in factors))
            # Kaldi's own fbank and PLP programs reject --utt2spk with --vtln-map, so they get the warps by utterance.
            Path("kaldi/utt2warp").write_text("".join(f"{key} {factors[key[0]]}\n" for key in keys))
        Path("exact.conf").write_text("--dither=0\n")
        make = f"steps/make_{kind}.sh --nj 2 --compress false --{kind}-config exact.conf"
        sh(f"{make} ours; EXTRACTORS=kaldi {make} kaldi")
        validate("ours")
        logs = {name: Path(f"{name}/log/make_{kind}_{name}.1.log").read_text() for name in ("ours", "kaldi")}
        assert f"compute-{kind}-feats.cc" in logs["kaldi"] and f"compute-{kind}-feats.cc" not in logs["ours"]
        assert_tables_close(feats("ours"), feats("kaldi"), atol=5e-3)
        for name in ("utt2dur", "utt2num_frames"):
            assert table(f"ours/{name}") == table(f"kaldi/{name}")

        source = "ours" if segments else "kaldi"  # between them, the cases try spk2warp and utt2warp
        sh(f"robust/make_feats.sh --type {kind} --compress false --feat-config exact.conf {source} copy")
        validate("copy")
        assert_tables_close(feats("copy"), feats("ours"))

    @pytest.mark.parametrize("segments", [False, True])
    def test_kaldis_script_for_pitch_runs_on_our_programs(self, segments):
        make_data_dir("ours", segments=segments)
        Path("exact.conf").write_text("--dither=0\n")
        Path("pitch.conf").write_text("--min-f0=60\n")
        Path("post.conf").write_text("--delta-pitch-noise-stddev=0\n")
        make = "steps/make_mfcc_pitch.sh --nj 2 --compress false --mfcc-config exact.conf --pitch-config pitch.conf"
        make += " --pitch-postprocess-config post.conf"
        sh(f"cp -r ours kaldi; cp -r ours own; {make} ours; EXTRACTORS=kaldi {make} kaldi")
        validate("ours")
        logs = {name: Path(f"{name}/log/make_mfcc_pitch_{name}.1.log").read_text() for name in ("ours", "kaldi")}
        assert "pitch-feats.cc" in logs["kaldi"] and "pitch-feats.cc" not in logs["ours"]
        assert_tables_close(feats("ours"), feats("kaldi"), atol=0.02)
        configs = "--pitch-config=pitch.conf", "--pitch-config=post.conf"
        run("kaldi-robust", "make-feats", "--dither=0", "--add-pitch", *configs, "own")
        assert_tables_close(feats("own"), feats("ours"))

    def test_the_frame_shift_is_recorded_and_voice_activity_is_kept_while_its_frames_match(self):
        make_data_dir("data")
        Path("fast.conf").write_text("--frame_shift=20 # yields to the command line\n")
        Path("vad.conf").write_text("")
        sh("steps/make_mfcc.sh --nj 1 data; steps/compute_vad_decision.sh --nj 1 --vad-config vad.conf data")
        sh("robust/make_feats.sh --feat-config fast.conf --opts --frame-shift=5 data fast")
        sh("robust/make_feats.sh --type fbank data same; robust/filter_feats.sh apply-rasta data filtered")
        assert Path("fast/frame_shift").read_text() == "0.005\n" and not Path("fast/vad.scp").exists()
        for folder in ("same", "filtered"):
            assert Path(f"{folder}/frame_shift").read_text() == "0.01\n"
            assert table(f"{folder}/vad.scp") == table("data/vad.scp")

    def test_forbidden_commands_are_refused_by_kaldis_script_and_in_jobs_without_the_environment(self):
        make_data_dir("data", segments=True)
        sh("robust/make_feats.sh data feats")
        Path("data/wav.scp").write_text(
            "".join(f"{k} touch ran; cat {v} |\n" for k, v in table("data/wav.scp").items())
        )
        Path("bare.pl").write_text('#!/bin/sh\nexec env -u KALDI_ROBUST_NO_PIPES run.pl "$@"\n')
        os.chmod("bare.pl", 0o755)
        forbidding = partial(sh, status=1, KALDI_ROBUST_NO_PIPES="1")
        assert "forbids" in forbidding("steps/make_mfcc.sh --nj 1 data || { cat data/log/*; exit 1; }")
        assert "forbids" in forbidding("robust/make_feats.sh data out")
        assert "forbids" in forbidding("""robust/filter_feats.sh --cmd ./bare.pl 'apply-heq "touch ran|"' feats out""")
        assert not Path("ran").exists()

    def test_ppdn_has_a_config_of_its_own_which_leaves_kaldis_valid(self):
        make_data_dir("data")
        sh("cp -r data plain; { cat conf/mfcc.conf; echo --ppdn=batch; } >mfcc_ppdn.conf")
        sh("steps/make_mfcc.sh --nj 1 --mfcc-config mfcc_ppdn.conf data")
        sh("EXTRACTORS=kaldi steps/make_mfcc.sh --nj 1 plain")
        assert all(np.abs(matrix - feats("plain")[key]).max() > 1 for key, matrix in feats("data").items())

    def test_kaldis_script_gives_the_same_dithered_features_for_any_nj(self):
        make_data_dir("one")
        sh("cp -r one five; steps/make_mfcc.sh --nj 1 one; steps/make_mfcc.sh --nj 5 five")
        assert_tables_close(feats("five"), feats("one"))

    @pytest.mark.parametrize("kind", ["mfcc", "fbank", "plp", "spectrogram", "mlpcc", "dctc", "pncc", "robust"])
    def test_every_type_is_valid_and_the_same_for_any_nj(self, kind):
        keys = make_data_dir("data", segments=True)
        for nj in (1, 9):
            sh(f"robust/make_feats.sh --type {kind} --nj {nj} data out{nj}")
        validate("out9")
        assert list(feats("out1")) == keys and len(list(Path("out9/log").glob("feats.*.log"))) == 3
        assert_tables_close(feats("out9"), feats("out1"))

    @pytest.mark.parametrize("kind", ["heq", "ppdn", "pole"])
    def test_statistics_are_the_same_for_any_nj(self, kind):
        make_data_dir("data", speakers="abcde", utterances=3)
        sh("robust/make_feats.sh --nj 1 data mfcc")
        for nj in (1, 3):
            sh(f"robust/compute_stats.sh --type {kind} --nj {nj} mfcc exp/{nj}.stats")
        assert Path("exp/1.stats").read_bytes() == Path("exp/3.stats").read_bytes()
        assert "up to date" in sh(f"robust/compute_stats.sh --type {kind} mfcc exp/3.stats")

    def test_equalising_gives_what_the_programs_give_in_one_process(self):
        make_data_dir("data")
        sh("""robust/make_feats.sh data mfcc
              robust/compute_stats.sh --nj 2 --opts '--subtract-mean --add-deltas' mfcc exp/train.heq
              robust/equalize.sh --nj 2 --compress false --add-deltas true --target exp/train.heq mfcc out""")
        validate("out")
        equalise = ["apply-heq", "--utt2spk=ark:data/utt2spk", "--add-deltas"]
        run(*equalise, "--target=exp/train.heq", "scp:mfcc/feats.scp", "ark:direct")
        assert_tables_close(feats("out"), read_table("ark:direct"))
        # Equalised to the pooled training data, the data as a whole keeps its spread.
        sh("""apply-cmvn --utt2spk=ark:data/utt2spk scp:mfcc/cmvn.scp scp:mfcc/feats.scp ark:- |
              add-deltas ark:- ark:cmn""")
        spreads = [np.vstack(list(each.values())).std(axis=0) for each in (feats("out"), read_table("ark:cmn"))]
        np.testing.assert_allclose(*spreads, rtol=0.03)

    def test_a_failed_job_names_its_log_and_a_rerun_repeats_only_that_job(self):
        make_data_dir("data")
        sh("robust/make_feats.sh data mfcc")
        # It fails after writing, and early in the pipeline, where run.pl alone would not notice.
        Path("flaky").write_text('echo $1 >> calls; copy-feats "$1" "$2"; [[ $1 != */2/* || -f mended ]]\n')
        command = "robust/filter_feats.sh --compress false 'bash flaky' mfcc out"
        assert "1 of 3 jobs failed; see out/log/feats.2.log" in sh(command, status=1)
        assert not Path("out/feats.scp").exists()
        assert "1 of 3 jobs failed" in sh(command.replace("--compress", "--stage 1 --compress"), status=1)
        Path("out/data/.new/feats.2.ark").write_bytes(b"half")
        Path("mended").touch()
        sh(command)
        assert_tables_close(feats("out"), feats("mfcc"))
        assert "up to date" in sh(command)
        assert len(Path("calls").read_text().splitlines()) == 4

    def test_an_unfinished_output_that_was_renamed_is_finished_in_its_new_place(self):
        make_data_dir("data")
        sh("robust/make_feats.sh data mfcc")
        Path("flaky").write_text('copy-feats "$1" "$2"; [[ $1 != */2/* || -f mended ]]\n')
        sh("robust/filter_feats.sh --compress false 'bash flaky' mfcc out", status=1)
        sh("mv out moved; touch mended; robust/filter_feats.sh --compress false 'bash flaky' mfcc moved")
        assert_tables_close(feats("moved"), feats("mfcc"))
        assert not Path("out").exists()

    @pytest.mark.parametrize("script", ["make_feats.sh", "enhance.sh"])
    def test_a_corrected_text_reaches_kaldis_splits(self, script):
        make_data_dir("data")
        sh(f"robust/{script} data out; utils/split_data.sh out 3")
        Path("data/text").write_text(Path("data/text").read_text().replace("YES", "NO"))
        sh(f"robust/{script} data out")
        sh("[[ -d out/split3 && out/feats.scp -ot out/split3 ]] || utils/split_data.sh out 3")  # as Kaldi's scripts do
        assert Path("out/split3/1/text").read_text() == "a00 NO\na01 NO\n"

    def test_a_change_upstream_remakes_what_follows(self):
        make_data_dir("data")
        script = "robust/make_feats.sh --feat-config my.conf data mfcc; robust/equalize.sh mfcc out"
        for dim in (13, 10):
            Path("my.conf").write_text(f"--num-ceps={dim}\n")
            sh(script)
            assert feats("out")["a00"].shape[1] == dim
        assert sh(script).count("up to date") == 2
        assert "use --stage 0" in sh("robust/equalize.sh --stage 1 --opts --sigma=1 mfcc out", status=1)
        sh("robust/equalize.sh --opts --sigma=1 mfcc out")
        assert np.vstack(list(feats("out").values())).std() == pytest.approx(1, abs=0.05)

    def test_new_audio_is_noticed_and_a_rerun_that_fails_loses_nothing(self):
        make_data_dir("data")
        script = "robust/make_feats.sh data out; robust/compute_stats.sh --type ppdn data exp/stats"
        sh(script)
        before, stats = feats("out"), Path("exp/stats").read_bytes()
        Path("data/b00.wav").write_bytes(wav_bytes(speech(8000)))
        sh("robust/make_feats.sh --opts --num-ceps=99 data out", status=1)
        assert_tables_close(feats("out"), before)
        validate("out")
        assert "up to date" not in sh(script)
        assert len(feats("out")["b00"]) == 48 and Path("exp/stats").read_bytes() != stats
        assert len(os.listdir("out/data")) == 4 and not Path("out/.backup").exists()  # of three jobs, and of CMVN

    def test_enhancing_again_keeps_the_features_while_the_audio_stays_and_all_if_it_fails(self):
        make_data_dir("data")
        sh("robust/enhance.sh --nj 2 data out; steps/make_mfcc.sh --nj 1 out; robust/enhance.sh --nj 2 data out")
        validate("out")
        before = {path: Path(path).read_bytes() for path in table("out/wav.scp").values()}
        os.rename("data/c01.wav", "away.wav")
        sh("robust/enhance.sh --nj 2 --opts --strength=1 data out", status=1)
        assert {path: Path(path).read_bytes() for path in table("out/wav.scp").values()} == before
        os.rename("away.wav", "data/c01.wav")
        sh("robust/enhance.sh --nj 2 --opts --strength=1 data out; utils/validate_data_dir.sh --no-feats out")
        assert not Path("out/feats.scp").exists() and len(list(Path("out/parts").glob("*/audio/*"))) == 6

    def test_a_few_bad_files_are_left_out_and_many_are_an_error(self):
        keys = make_data_dir("data", speakers="ab", utterances=10)
        good = Path("data/a03.wav").read_bytes()
        for name in ("a03", "b04"):
            Path(f"data/{name}.wav").write_bytes(b"not audio")
        assert "only 18 of 20" in sh("robust/make_feats.sh data out", status=1)
        assert not Path("out/feats.scp").exists()
        Path("data/a03.wav").write_bytes(good)
        assert "leaving out 1 " in sh("robust/make_feats.sh data out")
        validate("out")
        assert list(table("out/text")) == [key for key in keys if key != "b04"]
        assert list(table("data/text")) == keys

    @pytest.mark.parametrize(
        ("words", "message"),
        [
            ("data data", "another folder"),
            ("data mine", "did not make"),
            ("absent out", "absent/utt2spk does not exist"),
            ("--type lpc data out", "unknown --type lpc"),
            ("--nj 0 data out", "positive integer"),
            ("--opts --num-cep=3 data out", "num-cep"),
            ("data 'my out'", "spaces"),
            ("data", "Usage: make_feats.sh"),
        ],
    )
    def test_a_mistake_is_explained_and_loses_nothing(self, words, message):
        make_data_dir("data")
        sh("mkdir mine; echo precious > mine/text")
        before = sorted(os.listdir("data"))
        assert message in sh(f"robust/make_feats.sh {words}", status=1)
        assert sorted(os.listdir("data")) == before and Path("mine/text").read_text() == "precious\n"

    @pytest.mark.parametrize("segments", [False, True])
    def test_enhanced_and_segmented_directories_are_valid(self, segments):
        make_data_dir("data", segments=segments)
        sh("robust/enhance.sh --nj 2 --opts --format=flac data script; wav-enhance --data-dir data program")
        for name in ("script", "program"):
            sh(f"utils/validate_data_dir.sh --no-feats {name}; robust/make_feats.sh --nj 1 {name} {name}-feats")
            assert table(f"{name}/text") == table("data/text")
        assert_tables_close(feats("script-feats"), feats("program-feats"))
        Path("calls").mkdir()
        for name in ("a", "a-1", "a+b"):  # as speakers, these would not sort as their utterances do
            Path(f"calls/{name}.wav").write_bytes(
                wav_bytes(np.c_[np.pad(read_sentence(), (0, 90000)), np.pad(read_sentence(), (90000, 0))])
            )
        sh("kaldi-robust segment calls cut; utils/validate_data_dir.sh --no-feats --no-text cut")
        sh("steps/make_mfcc.sh --nj 1 cut; utils/validate_data_dir.sh --no-text cut")
        assert len(feats("cut")) >= 6

    def test_features_under_slurm_equal_local_ones(self):
        make_data_dir("data")
        Path("all.sh").write_text("""set -e; . ./path.sh; out=$1; shift
            mkdir $out; cp -r data $out/kaldi; steps/make_mfcc.sh "$@" $out/kaldi
            robust/make_feats.sh "$@" data $out/mfcc
            robust/compute_stats.sh "$@" $out/mfcc $out/target
            robust/equalize.sh "$@" --target $out/target $out/mfcc $out/heq
            robust/enhance.sh "$@" data $out/clean; utils/validate_data_dir.sh --no-feats $out/clean
            robust/make_feats.sh --nj 1 $out/clean $out/enhanced
            ! robust/filter_feats.sh "$@" false $out/mfcc $out/failed""")
        command = ["bash", "all.sh", "slurm", "--nj", "3", "--cmd", "slurm.pl --config conf/slurm.conf"]
        result = subprocess.run(
            [ROOT / "tests/egs/with_slurm.sh", *command], env=environment(), capture_output=True, text=True
        )
        if result.returncode == 77:
            pytest.skip(result.stderr.strip())
        assert result.returncode == 0, result.stdout + result.stderr
        assert "3 of 3 jobs failed; see slurm/failed/log/feats.1.log" in result.stderr
        assert "SLURM_ARRAY_TASK_ID=3" in Path("slurm/heq/log/feats.3.log").read_text()
        assert "SLURM_ARRAY_TASK_ID=3" in Path("slurm/clean/log/enhance.3.log").read_text()
        sh("bash all.sh here --nj 1")
        for name in ("kaldi", "mfcc", "heq", "enhanced"):
            assert_tables_close(feats(f"slurm/{name}"), feats(f"here/{name}"))
