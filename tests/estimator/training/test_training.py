"""The PyTorch model against the kernels, the losses, and a few steps of training."""

import subprocess
import sys
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings

from tests.estimator import plain
from tests.estimator.examples import mixer
from tests.estimator.running import estimated
from tests.support import ROOT, environment, read_sentence, run

torch = pytest.importorskip("torch")

from kaldi_robust.estimator.inputs import InputFeatures  # noqa: E402
from kaldi_robust.estimator.running import Estimator  # noqa: E402
from kaldi_robust.estimator.training import losses  # noqa: E402
from kaldi_robust.estimator.training.anchoring import Anchored  # noqa: E402
from kaldi_robust.estimator.training.batches import batches  # noqa: E402
from kaldi_robust.estimator.training.layouts import usual_description  # noqa: E402
from kaldi_robust.estimator.training.model import Model, Output, new_weights  # noqa: E402
from kaldi_robust.estimator.training.phone_classifier import frozen_classifier  # noqa: E402
from kaldi_robust.estimator.training.scenes import Mixer  # noqa: E402
from kaldi_robust.estimator.training.trainer import Trainer, total  # noqa: E402
from kaldi_robust.estimator.weights import BUILTIN, load_weights  # noqa: E402

NARROW = usual_description(0.25)


def assert_kernels_agree(weights, atol):
    bands = len(weights.description.centres)
    powers = np.random.default_rng(0).lognormal(5, 2, (60, bands)).astype(np.float32)
    inputs, levels = InputFeatures(bands)(powers)
    with torch.no_grad():
        output, _ = Model(weights)(torch.from_numpy(inputs[None]))
    ours = estimated(Estimator(weights, online=True), powers)
    for kind, values in (("gain", ours.gains), ("audio_gain", ours.audio_gains), ("mask", ours.masks)):
        if kind in output.bands:
            np.testing.assert_allclose(values, output.bands[kind][0].sigmoid(), atol=atol)
    np.testing.assert_allclose(np.log(ours.fills / levels[: len(ours.fills), None]), output.bands["fill"][0], atol=0.1)
    if weights.description.has_measures:
        np.testing.assert_allclose(ours.measures, output.measures[0], atol=10 * atol)


@pytest.mark.parametrize("name", BUILTIN)
def test_the_kernels_run_a_built_in_estimator_as_pytorch_does(name):
    assert_kernels_agree(load_weights(name), 0.01)


@given(plain.descriptions)
@settings(max_examples=20)
def test_the_kernels_run_any_estimator_as_pytorch_does(description):
    assert_kernels_agree(plain.random_weights(description), 2e-3)


def test_deleted_speech_costs_more_than_as_much_noise():
    one = torch.ones(1, 2, 3)
    over, under = (losses.compressed_error(one * size**4, one, 0 * one, deletion_cost=3) for size in (1.5, 0.5))
    assert (over.item(), under.item()) == pytest.approx((0.25, 0.75))


def ideal(batch, lag=0):
    """The outputs of an estimator that knows the truth, for frames that many later."""
    mixture, whole, early, late, noise = (torch.from_numpy(x).roll(-lag, 1)[:, :-4] + 1e-12 for x in batch.powers)
    gains = (whole / mixture).clamp(max=1).sqrt()
    floor = losses.power_gains(0, 0.85)
    kept = (((early + floor * (late + noise)) / mixture).clamp(floor, 1) - 0.003) / 0.997
    bands = {
        "gain": gains.logit(1e-6),
        "fill": ((whole - mixture).clamp(1e-15) / torch.from_numpy(batch.levels[:, :-4, None] + 1e-12)).log(),
        "audio_gain": (1 - (1 - kept.sqrt()) / 0.85).logit(1e-6),
        "mask": (early / (early + late + noise)).logit(1e-6),
    }
    widths = torch.tensor(NARROW.bands.widths).float()
    speaking = torch.from_numpy(batch.speaking).roll(-lag, 1)[:, :-4].logit(1e-6)
    return Output(bands, torch.stack([speaking, *((x @ widths / (early @ widths)).log() for x in (noise, late))], 2))


def test_the_truth_costs_next_to_nothing_and_each_term_minds_a_frame_of_lag():
    batch, judge = next(batches([mixer(1)] * 8)), losses.Losses(NARROW, frozen_classifier())
    right, early, late = (judge(ideal(batch, lag), batch) for lag in (0, -1, 1))
    assert right.keys() == losses.LOSS_WEIGHTS.keys()
    for name, term in right.items():
        assert term < min(early[name], late[name]), name
        assert name in ("mask", "shares", "audio_phones", "audio_hidden") or term < 0.02, name  # entropies, and phase


def test_a_few_steps_lower_the_loss_of_other_scenes_and_can_be_resumed():
    judge, weights = losses.Losses(NARROW, frozen_classifier()), new_weights(NARROW)
    trainer, resumed = Trainer(weights, judge, 10), Trainer(weights, judge, 10)
    check, source = list(islice(batches([mixer(9)] * 8), 4)), batches([mixer()] * 4)
    before = total(trainer.validate(check))
    for batch in islice(source, 100):
        trainer.step(batch, 5e-3)
    assert total(trainer.validate(check)) < 0.9 * before
    trainer.save_state(Path("state"))
    resumed.load_state(Path("state"))
    batch = next(source)._replace(fresh=np.ones(4, bool))
    for each in (trainer, resumed):
        each.step(batch, 5e-3)
    assert trainer.average.weights({}).fingerprint == resumed.average.weights({}).fingerprint


@pytest.mark.parametrize("name", BUILTIN)
def test_an_anchored_estimator_drifts_only_when_its_weights_change(name):
    start = load_weights(name)
    usual = losses.Losses(start.description, frozen_classifier())
    trainer, anchored = Trainer(start, usual, 10), Anchored(start, usual, own_rows=1)
    stream = batches([Mixer(mixer(0).sources, start.description.bands)] * 3)
    still, moved = ([trainer.step(next(stream), rate, anchored)["drift"] for _ in range(3)] for rate in (0, 5e-3))
    assert max(still) < 1e-3 and moved[-1] > 0.02


def test_the_recipe_goes_from_a_folder_to_a_file_that_runs(data):
    Path("corpora/mine").mkdir(parents=True)
    soundfile.write("corpora/mine/a.flac", read_sentence(), 16000)
    Path("table").write_text("kind\tfolder\tshare\tleave_out\nspeech\tmine\t1\t\n")
    train = "train.py banks e.npz --width=0.25 --minutes=0.01"
    for step in ("make_banks.py corpora banks --table=table", train, f"{train} --workers=2"):
        script, *words = step.split()
        command = [sys.executable, ROOT / "egs/training/estimator" / script, *words]
        subprocess.run(command, check=True, env={**environment(), "PYTHONPATH": str(ROOT)})
    weights = load_weights("e.npz")
    assert weights.description == NARROW and weights.notes["steps"] >= 2
    run("wav-enhance", "--estimator=e.npz", "a1.wav", "out.wav")
    assert 0.1 < soundfile.read("out.wav", dtype="int16")[0].std() / data["a1"].std() < 0.95
