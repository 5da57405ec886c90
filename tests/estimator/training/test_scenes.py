"""Banks and training examples. These need no PyTorch."""

from collections import Counter
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kaldi_robust import InputError
from kaldi_robust.estimator.bands import USUAL_CENTRES, Bands
from kaldi_robust.estimator.training import banks
from kaldi_robust.estimator.training.batches import Replaying, batches
from kaldi_robust.estimator.training.plans import Plan, draw_plan
from kaldi_robust.estimator.training.scenes import FRAMES, SCENE_SAMPLES, Mixer
from kaldi_robust.estimator.training.sources import Sources
from kaldi_robust.simulate.excerpts import excerpt
from kaldi_robust.simulate.mixing import at_ratio, at_unit_power
from tests.estimator.examples import mixer
from tests.support import read_sentence

BANDS = Bands(USUAL_CENTRES)
seeds = st.integers(0, 9999)


def power(part):
    return (part @ BANDS.widths).sum()


def sentence():
    return at_unit_power(excerpt(read_sentence(), 0, SCENE_SAMPLES))


@given(seed=seeds, snr=st.floats(-5, 30), room=st.booleans())
@settings(max_examples=12)
def test_the_ratio_is_what_was_asked(seed, snr, room):
    class Hissing(Sources):
        def noise(self, length):
            return self.rng.standard_normal(length, np.float32)

    scene = Mixer(Hissing({}, np.random.default_rng(seed)), BANDS).scene(Plan(room, snr), sentence())
    assert 10 * np.log10(power(scene.powers.early + scene.powers.late) / power(scene.powers.noise)) == pytest.approx(
        snr, abs=1.5
    )
    assert power(scene.powers.mixture) == pytest.approx(
        power(scene.powers.early + scene.powers.late + scene.powers.noise), rel=0.25
    )


@pytest.mark.parametrize(
    "plan",
    [
        Plan(snr=10),
        Plan(room=True),
        Plan(limit="telephone", codec=True, hiss=30),
        Plan(codec=True, gain_control=True),
        Plan(limit="other", clipping=True, narrow=True),
    ],
)
@pytest.mark.parametrize("seed", range(4))
def test_the_target_lines_up_with_the_input(plan, seed):
    """By the frames in which the sound rises, which a room does not smear."""
    scene = mixer(seed).scene(plan, sentence())
    mixture, *targets = (
        np.diff(x[:, 10:80] ** 0.25, axis=0).clip(0)
        for x in (scene.powers.mixture, scene.powers.whole, scene.powers.early)
    )
    for target in targets:
        assert np.argmax([np.vdot(mixture, np.roll(target, lag, 0)) for lag in range(-5, 6)]) == 5


def test_clean_speech_is_its_own_target_and_noise_alone_has_none():
    clean, empty = mixer().scene(Plan()), mixer().scene(Plan(snr=0, speechless=True))
    for target in (clean.powers.whole, clean.powers.early):
        np.testing.assert_array_equal(target, clean.powers.mixture)
    assert not clean.powers.noise.any() and not clean.powers.late.any()
    assert power(empty.powers.whole) < 1e-3 * power(empty.powers.mixture) and not empty.speaking.any()


def test_pauses_in_the_target_keep_noise_up_to_a_rooms_tone():
    scene = mixer().scene(Plan(snr=0, speechless=True))
    added = (scene.powers.whole - scene.powers.early) / scene.scale[:, None]
    assert 10 * np.log10(np.median(added)) == pytest.approx(-42, abs=1)


def test_a_telephone_leaves_the_top_in_the_target_of_features_alone():
    scene = mixer().scene(Plan(limit="telephone"), sentence())
    assert scene.powers.early[:, -10:].sum() < 0.01 * scene.powers.whole[:, -10:].sum()


def test_frames_are_marked_as_speech_where_it_is():
    speech = sentence()
    speech[60000:90000] = 0
    scene = mixer().scene(Plan(snr=0), speech)
    assert not scene.speaking[290:430].any() and 0.6 < scene.speaking[:260].mean() <= 1


def test_turns_differ_by_up_to_30_db_and_are_weighed_alike():
    sources, spans = mixer().sources, []
    for _ in range(60):
        speech, talking, levels = sources.turns(SCENE_SAMPLES, 17000)
        assert not speech[~talking].any()
        spans.append(20 * np.log10(levels.max() / levels.min()))
    assert 20 < max(spans) <= 30.01 and min(spans) == 0


@given(seeds)
@settings(max_examples=25)
def test_any_scene_is_finite(seed):
    mix = mixer(seed)
    scene = mix.scene(draw_plan(mix.rng))
    parts = *scene.powers, scene.speaking, scene.scale
    assert all(np.isfinite(part).all() and part.min() >= 0 and len(part) == FRAMES for part in parts)
    assert scene.scale.min() > 0


def test_a_seed_gives_the_same_batches_and_rows_start_in_turn():
    first, again = (list(islice(batches([mixer(3)] * 2), 2)) for _ in range(2))
    for ours, theirs in zip(first[1], again[1], strict=True):
        np.testing.assert_array_equal(ours, theirs)
    assert first[0].fresh.tolist() == [True, False] and not first[1].fresh[0]


def test_noisy_and_clipped_speech_is_not_clean():
    x = read_sentence().astype(float)
    noise = at_ratio(np.random.default_rng(0).normal(size=len(x)), x, 20)
    assert [banks.is_clean(y) for y in (x, x + noise, x.clip(-0.1 * x.max(), 0.1 * x.max()))] == [True, False, False]


def test_a_bank_is_stored_whole_without_its_silent_files():
    x = read_sentence()
    banks.save_bank(banks.make_bank([("a", x[:9000]), ("b", np.zeros(50)), ("c", x)], 3), Path("speech-x"))
    (bank,) = banks.load_banks(Path())["speech"]
    assert (bank.names, bank.share) == (["a", "c"], 3)
    assert np.corrcoef(bank.recording(1), x)[0, 1] > 0.9999
    with pytest.raises(InputError, match="no bank of speech"):
        banks.load_banks(Path("elsewhere"))


def test_replayed_scenes_come_as_often_as_asked_and_far_apart(monkeypatch):
    numbers = iter(range(9999))
    monkeypatch.setattr(Mixer, "scene", lambda *_: next(numbers))
    replaying = Replaying(Sources({}, np.random.default_rng(0)), BANDS, uses=3, waiting=100)
    given = np.array([replaying.next_scene() for _ in range(3000)])
    counts = Counter(given.tolist())
    assert max(counts.values()) == 3 and 0 <= 3 * len(counts) - len(given) <= 101
    assert np.median([np.diff(np.flatnonzero(given == number)).mean() for number in range(500)]) > 30
