"""kaldi-robust compare on Kaldi's models and on Hugging Face's."""

import shutil
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import kaldi_robust as kr
from kaldi_robust.comparison.scoring import Errors
from tests.programs.comparing import compare, rates
from tests.support import SHARED, needs_kaldi, needs_shared, read_sentence, real_speaker, shell, wav_bytes

SENTENCE = "WHICH WAS NOT THE ONE WE HAD TAKEN TEA IN BUT A SMALL APARTMENT WITH A DOOR OPENING INTO THE GARDEN"
HOMOPHONES = {"OH": "O"}  # which tie, so that a lattice may keep either
QUICK = "--decoder-options=--beam=10 --max-active=1000"
needs_hub = pytest.mark.skipif(not find_spec("transformers"), reason="needs torch and transformers")


def write_data(signals, texts, rate=16000):
    Path("data").mkdir(exist_ok=True)
    for key, samples in signals.items():
        Path(f"data/{key}.wav").write_bytes(wav_bytes(samples, rate))
    Path("data/wav.scp").write_text("".join(f"{key} data/{key}.wav\n" for key in signals))
    Path("data/text").write_text("".join(f"{key} {texts[key]}\n" for key in signals))
    Path("data/spk2utt").write_text(f"one {' '.join(signals)}\n")


@pytest.fixture
def model():
    """A recipe's folder with a triphone system, and one speaker in white noise."""
    graph = Path("exp/tri/graph")
    (graph / "phones").mkdir(parents=True)
    for name, folder in (
        ("final.mdl", "exp/tri"),
        ("HCLG.fst", graph),
        ("words.txt", graph),
        ("silence.csl", graph / "phones"),
    ):
        Path(folder, name).symlink_to(SHARED / "data/kaldi/cmn" / name)
    Path("conf").mkdir()
    Path("conf/mfcc.conf").write_text("--use-energy=false\n")
    lines = (SHARED / "data/an4/etc/an4_test.transcription").read_text().splitlines()
    texts = {line.split()[-1].strip("()"): " ".join(line.split()[:-1]) for line in lines}
    rng = np.random.default_rng(0)
    write_data({key: x + rng.normal(0, x.std() / 4, len(x)) for key, x in real_speaker().items()}, texts)
    return graph.parent


def hypotheses(name="plain"):
    return Path(f"out/given/{name}.heard/text").read_text().split()


def write_delta_matrix(path):
    """What add-deltas does, as a transform of nine spliced frames."""
    slope = np.arange(-2, 3) / 10
    windows = np.array([np.pad([1], 4), np.pad(slope, 2), np.convolve(slope, slope)])
    Path(path).write_text("[\n" + "\n".join(" ".join(map(str, row)) for row in np.kron(windows, np.eye(13))) + " ]\n")
    Path(path).with_name("splice_opts").write_text("--left-context=4 --right-context=4\n")


@needs_kaldi
@needs_shared
class TestKaldi:
    def test_a_gmm_gives_the_words_of_kaldis_own_pipeline_and_a_command_that_runs(self, model):
        result = compare("--recognizer=exp/tri", QUICK, "--strengths=1", "--candidate=audio=cp")
        decoded = shell("""
            compute-mfcc-feats --config=conf/mfcc.conf scp:data/wav.scp ark,scp:f.ark,f.scp
            compute-cmvn-stats scp:f.scp cmvn
            apply-cmvn cmvn scp:f.scp ark:- | add-deltas ark:- ark:- |
            gmm-latgen-faster --beam=10 --max-active=1000 --acoustic-scale=0.083333 --allow-partial=true \
              exp/tri/final.mdl exp/tri/graph/HCLG.fst ark:- ark:- |
            lattice-best-path --acoustic-scale=0.083333 ark:- ark,t:-""")
        words = dict(line.split()[::-1] for line in (model / "graph/words.txt").read_text().splitlines())
        expected = [words.get(word, word) for word in decoded.stdout.decode().split()]
        assert hypotheses() == hypotheses("audio")
        assert [HOMOPHONES.get(word, word) for word in hypotheses()] == [
            HOMOPHONES.get(word, word) for word in expected
        ]
        assert rates()["given", "robust-1"] < rates()["given", "plain"] / 2
        shell(result.text.partition("To adopt it:")[2].split("\n")[1])
        best = result.text.partition(" helps most")[0].split()[-1]
        assert Path("feats.ark").read_bytes() == Path(f"out/given/{best}.front/feats.ark").read_bytes()
        assert Path("out/report.html").read_text().count(f'<img alt="Spectrogram with {best}"') >= 5

    def test_a_transform_of_spliced_frames_and_speaker_adaptation(self, model):
        compare("--recognizer=exp/tri/graph", QUICK)
        with_deltas = hypotheses()
        rate = rates()["given", "plain"]
        write_delta_matrix(model / "final.mat")
        compare("--recognizer=exp/tri", QUICK)
        assert hypotheses() == with_deltas and "splice-feats" in Path("out/given/plain.heard/decode.sh").read_text()
        shutil.copy(model / "final.mdl", model / "final.alimdl")
        compare("--recognizer=exp/tri", QUICK)
        assert rates()["given", "plain"] < rate

    @pytest.mark.parametrize("online_cmvn", [False, True])
    def test_a_chain_model_with_ivectors_gives_the_words_of_the_online_decoder(self, model, online_cmvn):
        """The network is random, so its words depend on every detail of its input."""
        extractor = Path("exp/ie")
        extractor.mkdir()
        write_delta_matrix(extractor / "final.mat")
        (extractor / "online_cmvn.conf").write_text("--global-frames=50\n")
        Path("conf/mfcc.conf").write_text("--use-energy=false\n--dither=0\n")
        Path("splice.conf").write_text("--left-context=4\n--right-context=4\n")
        Path("ie.conf").write_text(
            "--splice-config=splice.conf\n--cmvn-config=exp/ie/online_cmvn.conf\n--lda-matrix=exp/ie/final.mat\n"
            "--global-cmvn-stats=exp/ie/global_cmvn.stats\n--diag-ubm=exp/ie/final.dubm\n"
            "--ivector-extractor=exp/ie/final.ie\n--max-count=2\n"
        )
        (model / "conf").mkdir()
        shutil.copy("ie.conf", model / "conf/ivector_extractor.conf")
        shell(f"""set -e
            cp {SHARED}/data/kaldi/cmn/final.dubm exp/ie
            gmm-global-to-fgmm exp/ie/final.dubm - |
              ivector-extractor-init --ivector-dim=3 --use-weights=false - exp/ie/final.ie
            compute-mfcc-feats --config=conf/mfcc.conf scp:data/wav.scp ark:- |
              compute-cmvn-stats ark:- exp/ie/global_cmvn.stats
            pdfs=$(am-info exp/tri/final.mdl | awk '/pdfs/ {{print $NF}}')
            printf '%s\\n' 'input-node name=input dim=13' 'input-node name=ivector dim=3' \
              "component name=a type=AffineComponent input-dim=16 output-dim=$pdfs param-stddev=0.1" \
              'component-node name=a component=a input=Append(input,Scale(0.001,ReplaceIndex(ivector,t,0)))' \
              'output-node name=output input=a' | nnet3-init - - | nnet3-am-init exp/tri/final.mdl - nnet.mdl
            mv nnet.mdl exp/tri/final.mdl; echo 3 >exp/tri/frame_subsampling_factor""")
        cmvn = ""
        if online_cmvn:
            cmvn = "--cmvn-config=exp/ie/online_cmvn.conf --global-cmvn-stats=exp/ie/global_cmvn.stats"
            (model / "online_cmvn").touch()
            (model / "cmvn_opts").write_text("--config=exp/ie/online_cmvn.conf\n")
            shutil.copy(extractor / "global_cmvn.stats", model)
        assert "with --ivector-extractor" in compare("--recognizer=exp/tri", status=1).log
        compare("--recognizer=exp/tri", "--ivector-extractor=exp/ie", "--limit=1")
        decoded = shell(f"""
            online2-wav-nnet3-latgen-faster --mfcc-config=conf/mfcc.conf --ivector-extraction-config=ie.conf {cmvn} \
              --frame-subsampling-factor=3 --acoustic-scale=1 --beam=15 --max-active=7000 exp/tri/final.mdl \
              exp/tri/graph/HCLG.fst ark:out/given/audio/spk2utt scp:out/given/audio/wav.scp ark:- |
            lattice-best-path ark:- ark,t:-""")
        words = dict(line.split()[::-1] for line in (model / "graph/words.txt").read_text().splitlines())
        assert len(hypotheses()) > 1 and hypotheses() == [
            words.get(word, word) for word in decoded.stdout.decode().split()
        ]
        assert "--max-count=2" in Path("out/given/plain.heard/decode.sh").read_text()

    def test_a_vosk_folder_is_decoded_alike_by_kaldi_and_by_vosk(self, model, monkeypatch):
        """The network is random, so its words depend on every detail of its input."""
        if not find_spec("vosk"):
            pytest.skip("needs vosk")
        shell("""set -e
            mkdir -p unpacked/model/{am,conf}; cp -rL exp/tri/graph unpacked/model
            printf '%s\\n' --use-energy=false --dither=0 >unpacked/model/conf/mfcc.conf
            printf '%s\\n' --frame-subsampling-factor=3 --acoustic-scale=1 --beam=10 --lattice-beam=2 \
              --endpoint.silence-phones=1 --endpoint.rule{1,2,3,4}.min-trailing-silence=99 \
              >unpacked/model/conf/model.conf
            pdfs=$(am-info exp/tri/final.mdl | awk '/pdfs/ {print $NF}')
            printf '%s\\n' 'input-node name=input dim=13' \
              "component name=a type=AffineComponent input-dim=13 output-dim=$pdfs param-stddev=0.3" \
              'component-node name=a component=a input=input' 'output-node name=output input=a' |
              nnet3-init - - | nnet3-am-init exp/tri/final.mdl - unpacked/model/am/final.mdl""")
        compare("--recognizer=unpacked")
        by_vosk = hypotheses()
        Path("sitecustomize.py").write_text("import sys; sys.modules['vosk'] = None")
        monkeypatch.setenv("PYTHONPATH", str(Path.cwd()))
        compare("--recognizer=unpacked")
        assert len(by_vosk) > 20 and sum(Errors.of(by_vosk, hypotheses())[:3]) <= 0.1 * len(by_vosk)

    def test_a_model_with_pitch_gets_the_features_of_kaldis_recipe(self, model):
        """Ten cepstra and three of pitch stand in for the thirteen that it was trained on."""
        Path("conf/mfcc.conf").write_text("--use-energy=false\n--num-ceps=10\n")
        assert "takes pitch, but there is no conf/pitch.conf" in compare("--recognizer=exp/tri", status=1).log
        Path("conf/pitch.conf").write_text("--max-f0=300\n")
        compare("--recognizer=exp/tri", QUICK, "--limit=2", "--strengths=1", "--candidate=audio=cp")
        shell("""cp out/given/original/wav.scp .
            paste-feats --length-tolerance=2 'ark:compute-mfcc-feats --config=conf/mfcc.conf scp:wav.scp ark:- |' \
              'ark:compute-and-process-kaldi-pitch-feats --max-f0=300 scp:wav.scp ark:- |' ark:f.ark""")
        assert Path("f.ark").read_bytes() == Path("out/given/plain.front/feats.ark").read_bytes()
        assert hypotheses() == hypotheses("audio") and len(rates()) == 5

    def test_audio_at_another_rate_is_resampled(self, model):
        compare("--recognizer=exp/tri", QUICK)
        before = rates()["given", "plain"]
        for path in Path("data").glob("*.wav"):
            path.write_bytes(wav_bytes(signal.resample_poly(kr.read_audio(path)[0].astype(float), 441, 160), 44100))
        result = compare("--recognizer=exp/tri", QUICK, "--strengths=1", "--candidate=audio=cp")
        assert "44100 Hz is resampled to the model's 16000" in result.log
        assert rates()["given", "plain"] == rates()["given", "audio"] == pytest.approx(before, abs=10)
        shell(result.text.partition("To adopt it:")[2].split("\n")[1])

    @pytest.mark.parametrize(
        ("nodes", "files", "expected"),
        [
            ("input", {}, "--acoustic-scale=0.1"),
            ("input", {"frame_subsampling_factor": "3"}, "--frame-subsampling-factor=3 --acoustic-scale=0.333"),
            ("input", {"frame_subsampling_factor": "3", "den.fst": ""}, "--acoustic-scale=1 "),
            ("Sum(input,IfDefined(Offset(back,-1)))", {}, "--extra-left-context=50 --extra-left-context-initial=0"),
            (
                "Sum(input,IfDefined(Offset(back,-1)))",
                {"decode_dev/log/decode.1.log": "# nnet3-latgen-faster --extra-left-context=7 --frames-per-chunk=20"},
                "--extra-left-context=7 --frames-per-chunk=20 --beam",
            ),
        ],
    )
    def test_a_network_gets_its_recipes_settings_or_a_word_on_each_guess(self, model, nodes, files, expected):
        shell(f"""set -e
            pdfs=$(am-info exp/tri/final.mdl | awk '/pdfs/ {{print $NF}}')
            printf '%s\\n' 'input-node name=input dim=13' 'component name=t type=TanhComponent dim=13' \
              "component name=a type=AffineComponent input-dim=13 output-dim=$pdfs" \
              "component name=s type=LogSoftmaxComponent dim=$pdfs" \
              'component-node name=back component=t input={nodes}' \
              'component-node name=a component=a input=back' 'component-node name=s component=s input=a' \
              'output-node name=output input=s' | nnet3-init - - | nnet3-am-init exp/tri/final.mdl - nnet.mdl
            mv nnet.mdl exp/tri/final.mdl""")
        for name, text in files.items():
            (model / name).parent.mkdir(parents=True, exist_ok=True)
            (model / name).write_text(text + "\n")
        log = compare("--recognizer=exp/tri", QUICK, "--limit=1").log
        assert expected in Path("out/given/plain.heard/decode.sh").read_text()
        assert ("give them in --decoder-options" in log) == ("333" in expected or "=50" in expected)

    def test_what_is_wrong_with_a_model_is_named(self, model):
        Path("conf/mfcc.conf").write_text("--num-ceps=20\n")
        log = compare("--recognizer=exp/tri", "--limit=1", status=255).log
        assert "Dim mismatch" in log and "name that with --feat-config" in log
        shutil.rmtree("conf")
        assert "there is no conf/mfcc.conf" in compare("--recognizer=exp/tri", status=1).log
        shutil.copytree(model / "graph", model / "graph_big", symlinks=True)
        assert "several graphs, graph and graph_big" in compare("--recognizer=exp/tri", status=1).log
        assert "has no HCLG.fst" in compare("--recognizer=exp/tri", "--graph=data", status=1).log
        (model / "final.mdl").unlink()
        (model / "final.mdl").write_text("<Nnet> ")
        assert "neither a GMM nor an nnet3" in compare("--recognizer=exp/tri", status=1).log


@needs_hub
@pytest.mark.parametrize("name", ["openai/whisper-tiny", "facebook/wav2vec2-base-960h"])
def test_a_hub_model_decodes_short_and_long_audio_at_another_rate(name):
    sentence = signal.resample_poly(read_sentence().astype(float), 3, 2)
    write_data(
        {"a": sentence, "b": np.r_[sentence, np.zeros(24000 * 25), sentence]},
        {"a": SENTENCE, "b": f"{SENTENCE} {SENTENCE}"},
        24000,
    )
    compare(f"--recognizer={name}", "--language=en")
    assert rates()["given", "plain"] < 20


def test_a_hub_model_without_its_libraries_says_what_to_install(monkeypatch):
    Path("sitecustomize.py").write_text("import sys; sys.modules['transformers'] = None")
    monkeypatch.setenv("PYTHONPATH", str(Path.cwd()))
    write_data({"a": read_sentence()}, {"a": SENTENCE})
    assert "pip install torch transformers" in compare("--recognizer=openai/whisper-tiny", status=1).log


@needs_hub
class TestWhisper:
    """With a decoder that says what it is told to, for lack of speech in a script that takes many tokens."""

    @pytest.fixture
    def recognizer(self):
        import transformers

        from kaldi_robust.comparison.hub import HubRecognizer

        transformers.WhisperForConditionalGeneration.from_pretrained("openai/whisper-tiny").half().save_pretrained("w")
        transformers.AutoProcessor.from_pretrained("openai/whisper-tiny").save_pretrained("w")
        return HubRecognizer("w", "hi")

    @pytest.mark.filterwarnings("ignore")
    @pytest.mark.parametrize("per_second", [60, 100])
    def test_half_precision_is_widened_and_no_transcript_is_cut_short(self, recognizer, per_second, monkeypatch):
        import torch

        pipeline = recognizer._pipeline
        rng = np.random.default_rng(0)
        assert pipeline.model.dtype == torch.float32
        letters = [ids[0] for c in "abcdefghijklm" if len(ids := pipeline.tokenizer(c).input_ids[2:-1]) == 1]

        def generate(attention_mask, max_new_tokens, stopping_criteria=(), **_):
            count = min(int(attention_mask.sum() * per_second / 100), max_new_tokens)
            tokens = torch.tensor(rng.choice(letters, (1, count)))
            assert not any(stops(tokens, None) for stops in stopping_criteria)
            return tokens

        monkeypatch.setattr(pipeline.model, "generate", generate)
        text = recognizer._transcript(read_sentence() / np.float32(32768), 16000)
        assert len(text.replace(" ", "")) == pytest.approx(per_second * len(read_sentence()) / 16000, abs=3)
