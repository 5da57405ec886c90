"""An estimator's file: what is kept, what is refused, and the option that names it."""

import io
import json
import pickle
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

import kaldi_robust as kr
from kaldi_robust.estimator.running import Estimator
from kaldi_robust.estimator.weights import BUILTIN, file_of, load_weights, parse_weights
from tests.estimator import plain
from tests.estimator.running import estimated
from tests.support import ROOT, assert_tables_close, read_table, run, speech

WEIGHTS = plain.random_weights(plain.small_description())


def stored():
    WEIGHTS.save("good.npz")
    return dict(np.load("good.npz"))


def as_bytes(arrays):
    np.savez(buffer := io.BytesIO(), **arrays)
    return buffer.getvalue()


def with_header(arrays, header):
    return as_bytes({**arrays, "header": np.frombuffer(json.dumps(header).encode(), np.uint8)})


@pytest.mark.parametrize("name", BUILTIN)
def test_the_built_in_weights_are_small(name):
    assert Path(file_of(name)).stat().st_size < 3e6


@given(plain.descriptions)
@settings(max_examples=10)
def test_a_file_gives_back_the_description_the_arrays_and_the_notes(description):
    weights = replace(plain.random_weights(description), notes={"minutes": 3})
    weights.save("e.npz")
    for again in (parse_weights(Path("e.npz").read_bytes()), pickle.loads(pickle.dumps(weights))):
        assert (again.description, again.notes) == (description, {"minutes": 3})
        assert_tables_close(again.arrays, weights.arrays)


def test_a_stored_file_of_version_2_opens_whole():
    assert load_weights(ROOT / "tests/formats/estimator-2.npz").fingerprint == WEIGHTS.fingerprint


def test_every_program_and_function_takes_the_file(data):
    WEIGHTS.save("e.npz")
    run("compute-robust-feats", "--estimator=e.npz", "scp:wav.scp", "ark:out.ark")
    expected = kr.robust_feats(data, estimator=Path("e.npz"))
    assert_tables_close(read_table("ark:out.ark"), expected)
    assert np.abs(expected["a1"] - kr.robust_feats(data)["a1"]).mean() > 0.5
    run("kaldi-robust", "make-feats", "--type=robust", "--estimator=e.npz", ".")
    assert_tables_close(read_table("scp:feats.scp"), expected)
    run("wav-enhance", "--estimator=e.npz", "a1.wav", "out.wav")
    audio = kr.enhance(data["a1"], 16000, estimator="e.npz")
    np.testing.assert_allclose(soundfile.read("out.wav", dtype="int16")[0], audio, atol=1)
    assert np.abs(audio - kr.enhance(data["a1"], 16000).astype(float)).mean() > 50
    stream = kr.EnhanceStream(16000, estimator="e.npz")
    live = np.concatenate([stream.process(data["a1"]), stream.finish()])
    np.testing.assert_array_equal(live, kr.enhance(data["a1"], 16000, estimator="e.npz", online=True))


def test_a_file_that_was_written_again_is_read_again():
    for seed in (1, 2):
        (weights := plain.random_weights(WEIGHTS.description, seed)).save("e.npz")
        assert load_weights("e.npz").fingerprint == weights.fingerprint


def test_a_clean_model_keeps_its_estimator_and_refuses_another(data):
    WEIGHTS.save("e.npz")
    model = kr.CleanModel.estimate([{"u": speech(200000)}], num_gaussians=4, train_steps=2, estimator="e.npz")
    expected = kr.robust_feats(data, clean_model=model, estimator="e.npz")
    kr.save_stats("m", model)
    Path("e.npz").unlink()
    run("compute-robust-feats", "--clean-model=m", "scp:wav.scp", "ark:out.ark")
    for key, feats in read_table("ark:out.ark").items():
        np.testing.assert_allclose(feats, kr.robust_feats({key: data[key]}, clean_model=model)[key], atol=1e-3)
    other = kr.robust_feats(data, clean_model=replace(model, estimator=load_weights("v1")))
    assert np.abs(other["a1"] - expected["a1"]).mean() > 0.1
    refusal = run("compute-robust-feats", "--clean-model=m", "--estimator=v1", "scp:wav.scp", "ark:o", status=1)
    assert "the estimator that it was made with" in refusal.log


class Planted:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def bomb():
    """An array whose header claims 8 GB."""
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive, archive.open("version.npy", "w") as member:
        np.lib.format.write_array_header_1_0(member, {"descr": "<f8", "fortran_order": False, "shape": (10**9,)})
    return buffer.getvalue()


def zeros():
    np.savez_compressed(buffer := io.BytesIO(), version=2, big=np.zeros(80 << 20, np.uint8))
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda a: b"", "archive"),
        (lambda a: pickle.dumps(Planted()), "archive"),
        (lambda a: as_bytes(a)[:-300], "archive"),
        (lambda a: as_bytes({"x": np.ones(3)}), "no version"),
        (lambda a: as_bytes({**a, "header": np.array([Planted()])}), "header"),
        (lambda a: as_bytes({**a, "version": 99}), "upgrade"),
        (lambda a: as_bytes({**a, "version": 1}), "missing"),
        (lambda a: as_bytes({**a, "header": a["header"][:-9]}), "damaged"),
        (lambda a: as_bytes({k: x for k, x in a.items() if k != "down.bias"}), "down.bias"),
        (lambda a: as_bytes({**a, "down.weight": a["down.weight"].T}), "shape"),
        (lambda a: as_bytes({**a, "down.weight": a["down.weight"] * np.nan}), "NaN"),
        (lambda a: bomb(), "version"),
        (lambda a: zeros(), "MB"),
    ],
)
def test_a_damaged_foreign_or_oversized_file_is_refused_with_its_cause(make, cause):
    Path("bad").write_bytes(make(stored()))
    with pytest.raises(kr.InputError, match=f"cannot use 'bad' as an estimator: .*{cause}"):
        kr.enhance(speech(), 16000, estimator="bad")
    assert not Path("unpickled").exists()


@pytest.mark.parametrize("name", ["absent.npz", ".", "a1.wav"])
def test_a_program_refuses_it_before_it_writes(data, name):
    assert "as an estimator" in run("wav-enhance", f"--estimator={name}", "a1.wav", "out.wav", status=1).log
    assert not Path("out.wav").exists()


def places(value):
    """Each container in a JSON value with each of its keys, but for most of the bands."""
    keys = list(value) if isinstance(value, dict) else range(len(value))[:8] if isinstance(value, list) else []
    return [place for key in keys for place in [(value, key), *places(value[key])]]


ANYTHING = st.integers(-2, 70) | st.sampled_from([2**31, 2**63, 1.5, True, None, "", "down", "lstm", [], {}, [1]])


@given(place=st.integers(0, 10**6), value=ANYTHING)
@settings(max_examples=400)
def test_whatever_a_description_says_it_is_refused_or_runs_as_the_plain_network(place, value):
    arrays = stored()
    header = json.loads(arrays["header"].tobytes())
    found = places(header)
    container, key = found[place % len(found)]
    container[key] = value
    try:
        weights = parse_weights(with_header(arrays, header))
    except kr.InputError:
        return
    powers = np.random.default_rng(0).lognormal(5, 2, (40, 32))
    output = plain.layers(weights, plain.inputs_and_levels(powers, primed=False)[0])["output"]
    expected = 1 / (1 + np.exp(-plain.band_values(weights, output)[0, weights.description.delay :]))
    np.testing.assert_allclose(
        estimated(Estimator(weights, True), powers.astype(np.float32)).gains, expected, atol=2e-3
    )
