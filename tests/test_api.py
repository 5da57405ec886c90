"""The public names: their examples run, and their keywords are the programs' options."""

import doctest
import inspect
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

import kaldi_robust as kr
from kaldi_robust.front_end.audio.options import EnhanceOptions
from kaldi_robust.front_end.clean.model import CleanModelOptions
from kaldi_robust.front_end.features.options import RobustOptions
from kaldi_robust.papers.channel.equalize import ChannelEqOptions
from kaldi_robust.papers.heq.equalize import HeqMapOptions
from kaldi_robust.papers.heq.sliding import SlidingOptions
from kaldi_robust.papers.poles.normalize import PoleOptions
from kaldi_robust.papers.ppdn.bands import PpdnSettings
from kaldi_robust.papers.ppdn.normalize import PpdnOptions
from kaldi_robust.papers.warp.estimate import RescoringOptions
from tests.kaldi_models import encode, gmm_pieces, model_bytes, random_gmm
from tests.support import speech, wav_bytes

NAMES = [name for name in kr.__all__ if name not in ("InputError", "InputWarning")]


@pytest.mark.parametrize("name", [name for name in NAMES if name != "adapt"])  # whose own tests run its example
def test_the_example_in_the_docstring_runs(name):
    samples = speech(32000)
    feats = kr.Mfcc()(samples)
    Path("a1.wav").write_bytes(wav_bytes(samples))
    Path("wav.scp").write_text("a1 a1.wav\n")
    Path("text").write_text("a1 one two three\n")
    Path("final.dubm").write_bytes(encode(gmm_pieces(*random_gmm(0, 13)), True))
    Path("final.mdl").write_bytes(model_bytes([random_gmm(seed, 13) for seed in range(4)]))
    kr.write_matrices("ark:feats.ark", {"a1": feats})
    kr.save_stats("train.heq", kr.HeqStats.estimate([feats]))
    names = {"kr": kr, "np": np, "samples": samples, "feats": feats}
    example = doctest.DocTestParser().get_doctest(getattr(kr, name).__doc__, names, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


@pytest.mark.parametrize("name", NAMES)
def test_no_public_function_hides_its_keywords(name):
    public = getattr(kr, name)
    for function in (public, getattr(public, "estimate", public)):
        assert all(each.kind != each.VAR_KEYWORD for each in inspect.signature(function).parameters.values())


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (kr.ChannelEq, ChannelEqOptions),
        (kr.apply_channel_eq, ChannelEqOptions),
        (kr.apply_heq, HeqMapOptions),
        (kr.SlidingHeq, SlidingOptions),
        (kr.normalized_mlpcc, PoleOptions),
        (kr.apply_ppdn, PpdnOptions),
        (kr.PpdnStats.estimate, PpdnSettings),
        (kr.estimate_warp, RescoringOptions),
        (kr.enhance, EnhanceOptions),
        (kr.robust_feats, RobustOptions),
        (kr.CleanModel.estimate, CleanModelOptions),
    ],
)
def test_every_option_is_a_keyword(function, options):
    assert {declared.name for declared in fields(options)} <= set(inspect.signature(function).parameters)
