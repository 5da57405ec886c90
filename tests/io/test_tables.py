"""Tables and matrices, against Kaldi's files and kaldi-native-io."""

import gzip
from functools import partial
from pathlib import Path

import kaldi_native_io as kio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import kaldi_robust as kr
from kaldi_robust.io.audio.reading import read_audio, read_wav
from kaldi_robust.io.tables.maps import read_numbers, read_spk2utt, read_utt2spk
from kaldi_robust.io.tables.matrices import read_matrix
from kaldi_robust.io.tables.reading import open_table
from tests.support import SHARED, assert_tables_close, needs_shared, read_table, write_table

TABLES = SHARED / "data/kaldi/tables"
FEATS = {key: np.arange(60, dtype=np.float32).reshape(12, 5) + n for n, key in enumerate("abc")}


def ours(rspecifier):
    return dict(kr.read_matrices(rspecifier))


@needs_shared
@pytest.mark.parametrize(
    ("name", "plain", "tolerance"),
    [("ark:feats.ark", "feats", 0), ("scp:feats.scp", "feats", 0), ("ark:feats_text.ark", "feats", 1e-5)]
    + [(f"ark:feats_compressed_{n}.ark", f"feats_compressed_{n}.plain", 2e-5) for n in (2, 3, 5)],
)
def test_kaldis_feature_files(monkeypatch, name, plain, tolerance):
    monkeypatch.chdir(TABLES)
    assert_tables_close(ours(name), read_table(f"ark:{plain}.ark"), tolerance)


@needs_shared
def test_kaldis_other_files(monkeypatch):
    monkeypatch.chdir(TABLES)
    assert_tables_close(ours("ark:cmvn.ark"), read_table("ark:cmvn.ark", kio.SequentialDoubleMatrixReader))
    np.testing.assert_allclose(kr.read_matrix("cmvn_global.mat"), ours("ark:cmvn.ark")["s"], rtol=1e-6)
    assert read_spk2utt("ark:spk2utt") == {"s": list(read_utt2spk("ark:utt2spk"))}
    with kio.SequentialWaveReader("ark:wav.ark") as reader:
        expected = {key: wave.data.numpy().T.copy() for key, wave in reader}
    assert_tables_close({key: load().samples for key, load in open_table("ark:wav.ark", read_wav)}, expected)
    np.testing.assert_array_equal(open_table("scp:wav.scp", read_audio).get("u1").samples, expected["u1"])
    piped = np.fromfile("piped_header.wav", "<i2", offset=44)
    np.testing.assert_array_equal(kr.read_audio("piped_header.wav")[0], piped)


@given(
    array=st.sampled_from([np.float32, np.float64]).flatmap(
        lambda dtype: arrays(
            dtype, array_shapes(max_dims=2), elements=st.floats(-1e6, 1e6, width=32, allow_subnormal=False)
        )
    ),
    flags=st.sampled_from(["", ",t", ",b,f", ",t,nf,p"]),
)
def test_the_peer_and_we_read_what_the_other_writes(array, flags):
    kind = ("Float" if array.itemsize == 4 else "Double") + ("Vector" if array.ndim == 1 else "Matrix")
    entries = {"first": array, "second": -array}
    kr.write_matrices(f"ark,scp{flags}:ours.ark,ours.scp", entries)
    write_table(f"ark,scp{flags}:peer.ark,peer.scp", entries, getattr(kio, f"{kind}Writer"))
    peer = partial(read_table, reader=getattr(kio, f"Sequential{kind}Reader"))
    for table in (peer("ark:ours.ark"), peer("scp:ours.scp"), ours("ark:peer.ark"), ours("scp:peer.scp")):
        assert_tables_close(table, entries, 1e-6 * np.abs(array).max() * ("t" in flags))
    assert Path("ours.ark").read_bytes() == Path("peer.ark").read_bytes()


@pytest.mark.parametrize("method", [name for name in dir(kio.CompressionMethod) if name.startswith("k")])
def test_every_compression_method(method):
    with kio.CompressedMatrixWriter("ark:c.ark") as writer:
        for key, value in FEATS.items():
            writer.write(key, np.sin(value), getattr(kio.CompressionMethod, method))
    assert_tables_close(ours("ark:c.ark"), read_table("ark:c.ark"), 1e-6)


@pytest.mark.parametrize("flags", ["", ",t"])
def test_an_empty_matrix_is_written_as_kaldi_writes_it(flags):
    kr.write_matrices(f"ark{flags}:e.ark", {"empty": np.empty((0, 13), np.float32), **FEATS})
    assert read_table("ark:e.ark")["empty"].shape == (0, 0)
    assert_tables_close(
        {key: load() for key, load in open_table("ark:e.ark", read_matrix)}, {"empty": np.empty((0, 0)), **FEATS}
    )


@pytest.mark.parametrize("flags", ["ark,s,cs", "o,ark,bg", "ark,t,p", "b,ns,ncs,no,np,ark"])
def test_read_flags(flags):
    write_table("ark:f.ark", FEATS)
    assert_tables_close(ours(f"{flags}:f.ark"), FEATS)


def test_pipes_at_both_ends():
    kr.write_matrices("ark:| gzip -c > f.gz", FEATS)
    assert gzip.decompress(Path("f.gz").read_bytes()).startswith(b"a \0BFM")
    assert_tables_close(ours("ark:gunzip -c f.gz |"), FEATS)


def test_writing_to_the_files_that_a_script_names():
    Path("out.scp").write_text("a a.mat\nc c.mat\n")
    kr.write_matrices("scp,p:out.scp", FEATS)
    assert_tables_close(read_table("scp:out.scp"), {key: FEATS[key] for key in "ac"})
    with pytest.raises(OSError, match="no file for 'b'"):
        kr.write_matrices("scp:out.scp", FEATS)


@pytest.mark.parametrize(
    ("text", "index"), [("0:9", np.s_[:10]), ("2:2,1:3", np.s_[2:3, 1:4]), (":,4:4", np.s_[:, 4:])]
)
def test_ranges_are_inclusive(text, index):
    write_table("ark:f.ark", FEATS)
    Path("f.scp").write_text(f"a f.ark:2[{text}]\n")
    assert_tables_close(ours("scp:f.scp"), {"a": FEATS["a"][index]})


def test_a_range_may_pass_the_last_row_only_as_far_as_in_kaldi():
    write_table("ark:f.ark", FEATS)
    with pytest.warns(kr.InputWarning, match="12 rows"):
        assert len(kr.read_matrix("f.ark:2[10:14]")) == 2
    for bad in ("0:15", "0:1,0:5", "3:2", "12:13", "1", ""):
        with pytest.raises(kr.InputError, match="range"):
            kr.read_matrix(f"f.ark:2[{bad}]")


@pytest.mark.parametrize("rspecifier", ["scp:f.scp", "ark:f.ark", "ark:cat f.ark |", "ark,s:cat f.ark |"])
def test_access_by_key_in_any_order(rspecifier):
    write_table("ark,scp:f.ark,f.scp", FEATS)
    table = open_table(rspecifier, read_matrix)
    for key in "bacab":
        np.testing.assert_array_equal(table.get(key), FEATS[key])
    with pytest.raises(kr.InputError, match="no entry for 'bb'"):
        table.get("bb")
    table.close()


def test_a_false_promise_of_order_is_caught():
    write_table("ark:f.ark", {key: FEATS[key] for key in "bac"})
    table = open_table("ark,s,cs:f.ark", read_matrix)
    with pytest.raises(kr.InputError, match="not sorted at 'a'"):
        table.get("c")
    table.close()


def test_a_truncated_archive_names_the_key_and_offset_and_keeps_the_rest():
    write_table("ark:f.ark", FEATS)
    Path("f.ark").write_bytes(Path("f.ark").read_bytes()[:-9])
    with pytest.raises(kr.InputError, match=r"c: f\.ark at byte 516: .*truncated"):
        ours("ark:f.ark")
    with pytest.warns(kr.InputWarning, match="skipping c"):
        assert list(ours("ark,p:f.ark")) == ["a", "b"]


@pytest.mark.parametrize("flags", ["", ",t"])
def test_numbers_in_binary_and_text(flags):
    write_table(f"ark,scp{flags}:w.ark,w.scp", {"a": 0.875, "b": 1.0}, kio.FloatWriter)
    assert read_numbers("ark:w.ark") == read_numbers("scp:w.scp") == {"a": 0.875, "b": 1.0}


@pytest.mark.parametrize(
    ("use", "name", "message"),
    [
        (ours, "feats.scp", "did you mean 'scp:feats.scp'"),
        (ours, "ark,x:f", "unknown flag 'x'"),
        (ours, "ark,scp:f,g", "two kinds"),
        (ours, "ark:absent", "cannot read absent"),
        (partial(kr.write_matrices, entries={}), "scp,ark:f,g", "in that order"),
        (partial(kr.write_matrices, entries={}), "ark,scp:-,g", "must be a file"),
        (partial(kr.write_matrices, entries={"two words": [1]}), "ark:f", "cannot be a key"),
    ],
)
def test_bad_names_say_what_is_wrong(use, name, message):
    with pytest.raises(kr.InputError, match=message):
        use(name)
