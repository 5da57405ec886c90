"""The extractors against Kaldi's stored outputs, and against its programs where they are at hand."""

import csv
from pathlib import Path

import kaldi_native_io as kio
import numpy as np
import pytest

from tests.features.option_sets import random_options
from tests.support import (
    SHARED,
    as_flags,
    assert_tables_close,
    kaldi,
    needs_kaldi,
    needs_shared,
    read_table,
    run,
    shell,
    speech,
    wav_bytes,
)

GOLDEN = SHARED / "data/kaldi/golden"


@needs_shared
@pytest.mark.parametrize("index", range(12))
def test_golden_cases(index):
    case = list(csv.DictReader((GOLDEN / "cases.tsv").read_text().splitlines(), delimiter="\t"))[index]
    expected = read_table(f"ark:{GOLDEN / case['name']}.ark")
    Path("wav.scp").write_text(f"{next(iter(expected))} {GOLDEN / case['wav']}\n")
    run(case["program"], *case["options"].split(), "scp:wav.scp", "ark:out.ark")
    assert_tables_close(read_table("ark:out.ark"), expected, 2e-3)


def both(program, *words):
    run(program, *words, "scp:wav.scp", "ark:ours.ark")
    kaldi(program, *words, "scp:wav.scp", "ark:kaldi.ark")
    return read_table("ark:ours.ark"), read_table("ark:kaldi.ark")


@needs_kaldi
@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("kind", ["mfcc", "fbank", "plp", "spectrogram"])
def test_random_options_with_warps_and_resampling(kind, seed):
    options = random_options(kind, seed) | {
        "allow_downsample": True,
        "allow_upsample": True,
        "subtract_mean": seed == 5,
    }
    if kind != "spectrogram":
        options["vtln_warp"] = (1, 0.85, 1.1)[seed % 3]
        options["vtln_high"] = 3300
    rate = options["sample_frequency"] * (10, 9, 15, 10)[seed % 4] // 10
    Path("a.wav").write_bytes(wav_bytes(speech(9000, seed, rate), rate))
    Path("wav.scp").write_text("a a.wav\n")
    ours, theirs = (table["a"] for table in both(f"compute-{kind}-feats", *as_flags(options)))
    assert ours.shape == theirs.shape
    if kind == "spectrogram":  # a bin far below its frame's peak holds only rounding noise
        ours, theirs = (np.maximum(feats, theirs.max(axis=1, keepdims=True) - 12) for feats in (ours, theirs))
    np.testing.assert_allclose(ours, theirs, rtol=1e-3 * (options.get("use_log_fbank") is False), atol=2e-3)


@needs_kaldi
def test_raw_fft(data):
    assert_tables_close(*both("compute-spectrogram-feats", "--dither=0", "--return-raw-fft"), 0.1)


@needs_kaldi
@pytest.mark.parametrize("kind", ["mfcc", "fbank", "plp", "spectrogram"])
def test_every_option_of_kaldis_is_there_with_its_default(kind):
    def defaults(log):
        lines = [line for line in log.splitlines() if line.startswith("  --")]
        return {line.split()[0]: line.rpartition("default = ")[2].strip(")\"'") for line in lines}

    ours, theirs = (defaults(start(f"compute-{kind}-feats", "--help").log) for start in (run, kaldi))
    assert len(theirs) > 20
    assert {name: ours.get(name) for name in theirs} == theirs | {"--help": "false"}


@needs_kaldi
@pytest.mark.parametrize("kind", ["mfcc", "fbank", "plp", "spectrogram"])
def test_htk_headers_and_durations_are_kaldis(data, kind):
    for name, start in (("ours", run), ("kaldi", kaldi)):
        words = "--output-format=htk", f"--write-utt2dur=ark,t:{name}.dur", "scp:wav.scp", f"ark:{name}.ark"
        start(f"compute-{kind}-feats", *words)
    ours, theirs = Path("ours.ark").read_bytes(), Path("kaldi.ark").read_bytes()
    assert (ours[:15], len(ours)) == (theirs[:15], len(theirs))
    assert Path("ours.dur").read_text() == Path("kaldi.dur").read_text()


@needs_kaldi
def test_dither_has_kaldis_effect_on_silence():
    Path("a.wav").write_bytes(wav_bytes(np.zeros(800_000)))
    Path("wav.scp").write_text("a a.wav\n")
    ours, theirs = (table["a"] for table in both("compute-fbank-feats", "--use-energy"))
    np.testing.assert_allclose(ours.mean(axis=0), theirs.mean(axis=0), atol=0.06)
    np.testing.assert_allclose(ours.std(axis=0), theirs.std(axis=0), rtol=0.08)


@needs_kaldi
def test_the_command_lines_of_kaldis_scripts(data):
    Path("mfcc.conf").write_text("--use-energy=false   # only non-default option.\n--dither=0\n")
    Path("segments").write_text("s1 a1 0.2 -1\ns2 a1 0.2 1.5\ns3 a1 0.2 1.9\ns4 b2 0.013 0.777\n")
    shell(
        "compute-mfcc-feats --write-utt2dur=ark,t:utt2dur --verbose=2 --config=mfcc.conf scp,p:wav.scp ark:- |"
        " copy-feats --compress=false ark:- ark:whole.ark"
    )
    shell(
        "extract-segments scp,p:wav.scp segments ark:- | compute-mfcc-feats --config=mfcc.conf ark:- ark:- |"
        " copy-feats ark:- ark:cut.ark"
    )
    assert_tables_close(read_table("ark:whole.ark"), both("compute-mfcc-feats", "--config=mfcc.conf")[1], 2e-3)
    assert read_table("ark:utt2dur", kio.SequentialFloatReader)["a1"] == pytest.approx(1.2)
    run("compute-mfcc-feats", "--config=mfcc.conf", "--segments=segments", "scp:wav.scp", "ark,scp:own.ark,own.scp")
    kaldi("copy-feats", "scp:own.scp", "ark:copied.ark")
    assert Path("copied.ark").read_bytes() == Path("cut.ark").read_bytes()
