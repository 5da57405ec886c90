from pathlib import Path

import kaldi_native_io
import numpy as np
import pytest

from kaldi_robust import Fbank, InputError, Mfcc, Plp
from kaldi_robust.io.tables.warps import read_warps, write_warp
from kaldi_robust.io.tables.writers import open_writer
from tests.support import ROOT, assert_tables_close, read_table, run, write_table

WARPS = {"a": (0.125, 1.0625), "b": (-0.0625, 0.875)}


@pytest.mark.parametrize("kind", [Mfcc, Fbank, Plp])
def test_a_map_by_speaker_in_each_extractor(data, kind):
    Path("warps").write_text("a 0.125,1.0625\nb -0.0625 0.875\n")
    options = ["--warp-type=bpt", "--warp-map=ark:warps", "--utt2spk=ark:utt2spk"]
    log = run(f"compute-{kind.__name__.lower()}-feats", *options, "scp:wav.scp", "ark:feats").log
    expected = {key: kind().warped(WARPS[key[0]], "bpt")(samples, key=key) for key, samples in data.items()}
    assert_tables_close(read_table("ark:feats"), expected)
    assert "cannot cache" not in log


def test_a_map_by_utterance_skips_what_it_cannot_warp(data):
    Path("warps").write_text("a1 0.1\nb1 -0.99\n")
    log = run("compute-mfcc-feats", "--warp-type=blt", "--warp-map=ark:warps", "scp:wav.scp", "ark:feats").log
    assert_tables_close(read_table("ark:feats"), {"a1": Mfcc(warp_type="blt", warp="0.1")(data["a1"], key="a1")})
    assert "no line for 'a2'" in log and "Skipping b1: the blt warp -0.99 leaves" in log


@pytest.mark.parametrize(
    "options",
    [
        "--warp-map=ark:w --vtln-map=ark:w",
        "--warp-map=ark:w --warp=0.9",
        "--warp-map=ark:w --vtln-warp=0.9",
        "--vtln-map=ark:w --warp-type=eide",
    ],
)
def test_two_sources_of_warps_are_refused(data, options):
    assert "both choose the warp" in run("compute-mfcc-feats", *options.split(), "scp:wav.scp", "ark:f", status=1).log


@pytest.mark.parametrize(
    ("values", "options", "right"),
    [
        ((0.12, 0.05), "--warp-map=ark:w", "blt"),
        ((0.12, 0.05), "--vtln-map=ark:w", "blt"),
        ((0.12, 0.05), "--warp-map=ark:w --warp-type=eide", "blt"),
        ((0.8, 0.95), "--warp-map=ark:w --warp-type=blt", "linear"),
    ],
)
def test_a_map_of_another_type_is_refused_before_any_output(data, values, options, right):
    Path("w").write_text("a {}\nb {}\n".format(*values))
    words = ["--utt2spk=ark:utt2spk", "scp:wav.scp", "ark:f"]
    assert f"but do as {right}" in run("compute-mfcc-feats", *options.split(), *words, status=1).log
    assert not Path("f").exists()
    run("compute-mfcc-feats", "--warp-map=ark:w", f"--warp-type={right}", *words)


@pytest.mark.parametrize("form", ["ark,scp", "ark,t,scp"])
def test_tables_of_warps_are_kaldis_vectors_and_numbers(form):
    io = kaldi_native_io
    for warp_type, warps, reader, writer in (
        ("bpt", WARPS, io.SequentialFloatVectorReader, io.FloatVectorWriter),
        ("kaldi", {"a": (0.875,), "b": (1.0,)}, io.SequentialFloatReader, io.FloatWriter),
    ):
        with open_writer(f"{form}:ours,ours.scp", write_warp) as table:
            for key, warp in warps.items():
                table.write(key, warp)
        assert {key: tuple(value.flat) for key, value in read_table("ark:ours", reader).items()} == warps
        write_table(f"{form}:theirs,theirs.scp", {k: np.float32(w).squeeze() for k, w in warps.items()}, writer)
        for rspecifier in ("ark:ours", "scp:ours.scp", "ark:theirs", "scp:theirs.scp"):
            assert read_warps(rspecifier, warp_type) == warps


@pytest.mark.parametrize("ending", ["txt", "bin"])
@pytest.mark.parametrize(("warp_type", "warps"), [("bpt", WARPS), ("linear", {"a": (0.875,), "b": (1.0,)})])
def test_tables_of_version_1_open(warp_type, warps, ending):
    assert read_warps(f"ark:{ROOT}/tests/formats/warps-{warp_type}-1.{ending}", warp_type) == warps


def test_a_map_as_editors_save_it():
    Path("warps").write_bytes("a\t[0.125, 1.0625]\r\n\r\nb -.0625  0.875".encode("utf-16"))
    assert read_warps("ark:warps", "bpt") == WARPS


@pytest.mark.parametrize(
    ("line", "message"),
    [("b 1.5 1", "alpha = 1.5"), ("b", "2 parameters"), ("b 0,1 1,05", "decimal point"), ("a 0 1", "repeated")],
)
def test_a_bad_line_is_named(line, message):
    Path("warps").write_text(f"a 0 1\n{line}\n")
    with pytest.raises(InputError, match=f"warps, line 2: .*{message}"):
        read_warps("ark:warps", "bpt")
