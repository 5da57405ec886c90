from functools import partial
from pathlib import Path

import numpy as np
import pytest

import kaldi_robust as kr
from kaldi_robust.programs import plot
from kaldi_robust.programs.shared.panels import audio_panel, feature_panel, figure_of
from tests.io.running import call

FEATS = np.arange(600, dtype=np.float32).reshape(200, 3)


@pytest.fixture
def program(capfdbinary):
    return partial(call, capfdbinary, "plot")


@pytest.fixture
def drawn(monkeypatch):
    """What would have been drawn."""
    calls = []
    monkeypatch.setattr(plot, "draw", lambda *arguments: calls.append(arguments) or b"")
    return calls


def test_a_picture_of_audio_beside_features(program, data):
    images = pytest.importorskip("matplotlib.image")
    kr.write_matrices("ark:f.ark", {"a1": np.where(FEATS == 7, np.nan, FEATS)})
    log = program("--titles=$a^$,表\udcff", "scp:wav.scp", "ark:f.ark", "out.png")
    picture = images.imread("out.png")
    assert picture.shape[:2] == (500, 1100) and log.count("WARNING") == 1 and "NaN" in log
    assert all(np.ptp(half[..., :3], axis=2).mean() > 0.1 for half in np.hsplit(picture, 2))  # both are in colour


def test_axes_are_labelled_and_comparable_panels_share_a_scale():
    pytest.importorskip("matplotlib")
    for gain, shared in ((1.5, True), (0.01, False)):
        figure = figure_of([feature_panel("", feats, 0.01, 1) for feats in (FEATS, gain * FEATS)], "key")
        curve, _, left, right = figure.axes[:4]
        assert (left.get_xlabel(), left.get_ylabel(), curve.get_ylabel()) == ("Time (s)", "Dimension", "Dimension 1")
        assert left.get_xlim() == (0, 2) and (left.images[0].get_clim() == right.images[0].get_clim()) == shared
        np.testing.assert_array_equal(left.images[0].get_array(), FEATS.T)


def test_a_long_tone_is_thinned_but_keeps_its_frequency_and_peaks():
    samples = (9000 * np.sin(2 * np.pi * 1000 / 8000 * np.arange(8000 * 60))).astype(np.int16)
    samples[12345] = 30000
    panel = audio_panel("", samples, 8000)
    assert len(panel.curve) <= 4000 and len(panel.image) <= 2001 and panel.curve.max() == 30000
    assert (panel.image[-1].argmax() + 1) / panel.image.shape[1] * panel.rows[1] == 1


@pytest.mark.parametrize("name", ["ark:f.ark", "scp:f.scp", "ark:cat f.txt |", "f.ark:2419"])
def test_every_input_shows_the_same_utterance(program, data, drawn, name):
    pytest.importorskip("matplotlib")
    for output in ("ark,scp:f.ark,f.scp", "ark,t:f.txt"):
        kr.write_matrices(output, {"x": -FEATS, "b": FEATS})
    Path("wav.scp").write_text("b b1.wav\n")
    program("scp:wav.scp", name, "a1.wav", "out.png")
    ((first, second, third), key), *_ = drawn
    assert (key, first.seconds, third.seconds) == ("b", 1.4, 1.2)
    np.testing.assert_array_equal(second.image, FEATS)


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["ark:f.ark", "a1.wav"], 1, "must end in .png"),
        (["wav.scp", "out.png"], 1, "did you mean 'scp:wav.scp'"),
        (["--key=z", "ark:f.ark", "out.png"], 255, "no entry for 'z'"),
        (["--key=empty", "ark:f.ark", "out.png"], 255, "is empty"),
        (["--dim=3", "ark:f.ark", "out.png"], 1, "its 3 columns"),
        (["--titles=a,b", "ark:f.ark", "out.png"], 1, "one for each"),
    ],
)
def test_mistakes_are_explained(program, data, words, status, message):
    pytest.importorskip("matplotlib")
    kr.write_matrices("ark:f.ark", {"a": FEATS, "empty": FEATS[:0]})
    assert message in program(*words, status=status) and not Path("out.png").exists()


def test_without_matplotlib_the_remedy_is_given(program, data, monkeypatch):
    monkeypatch.setattr(plot, "find_spec", lambda _: None)
    assert "pip install matplotlib" in program("a1.wav", "out.png", status=255)
