"""Round trips hold, and damage gives a result or an `InputError`: no other exception, and no large allocation.

Models have the same tests in test_models.py.
"""

import io
import os
import struct
import sys
import tracemalloc
import warnings
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from pathlib import Path

import kaldi_native_io as kio
import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import kaldi_robust as kr
from kaldi_robust import programs
from kaldi_robust.cli.command_line import parse
from kaldi_robust.errors import OptionError
from kaldi_robust.io.audio.reading import read_audio, read_audio_entry
from kaldi_robust.io.sinks import Sink
from kaldi_robust.io.sources import Source
from kaldi_robust.io.specifiers import files_mentioned, parse_read_specifier, parse_write_specifier, select_range
from kaldi_robust.io.stats import read_stats
from kaldi_robust.io.tables.maps import read_numbers, read_spk2utt
from kaldi_robust.io.tables.matrices import write_compressed
from kaldi_robust.options import declarations, flag
from tests.support import ROOT, read_table, speech, wav_bytes

KEYS = st.binary(min_size=1, max_size=6).map(
    lambda key: os.fsdecode(b"k" + bytes(max(b, 33) | (b == 127) << 7 for b in key))
)
MATRICES = arrays(np.float32, st.tuples(st.integers(1, 20), st.integers(1, 4)), elements=st.floats(-1e4, 1e4, width=32))
EXTREMES = [struct.pack("<I", n) for n in (0, 1, 0xFFFF, 1 << 30, (1 << 31) - 1, 1 << 31, (1 << 32) - 1, 0x7FC00000)]
DAMAGE = st.lists(
    st.tuples(
        st.sampled_from(["overwrite", "overwrite", "insert", "delete", "truncate"]),
        st.integers(0, 60) | st.integers(0, 10**4),
        st.binary(min_size=1, max_size=4) | st.sampled_from([*EXTREMES, b"[", b"]", b"\n", b"9" * 30, b"e999", b"-"]),
    ),
    min_size=1,
    max_size=3,
)


def damaged(content, damage):
    for action, place, patch in damage:
        at = place % (len(content) + 1)
        rest = {"overwrite": patch + content[at + len(patch) :], "insert": patch + content[at:]}
        content = content[:at] + {**rest, "delete": content[at + len(patch) :], "truncate": b""}[action]
    return content


def source_of(content, seekable):
    return Source(io.BufferedReader(io.BytesIO(content)), "data", size=len(content) if seekable else None)


@contextmanager
def succeeding_or_refusing():
    tracemalloc.start()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", kr.InputWarning)
            yield
    except kr.InputError as error:
        assert len(str(error)) > 20
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 20e6


@given(
    kind=st.sampled_from(["ark", "scp"]),
    flags=st.dictionaries(st.sampled_from(["p", "s", "cs", "o"]), st.booleans()),
    name=st.text(min_size=1).map("<{}>".format),
    order=st.randoms(),
)
def test_read_specifiers_round_trip(kind, flags, name, order):
    words = [kind, *(word if on else "n" + word for word, on in flags.items())]
    order.shuffle(words)
    expected = kind, name, *(flags.get(word, False) for word in ("p", "s", "cs", "o"))
    assert parse_read_specifier(f"{','.join(words)}:{name}") == expected


@settings(max_examples=150)
@given(
    st.lists(
        st.sampled_from(
            [*["ark", "scp", ",", ":", "t", "p", "n", "|", "-", "[", "]", "0", "9", "'", "x"], " ", "\0", "٣", "\udcff"]
        )
    ).map("".join)
)
def test_any_specifier_or_range_is_parsed_or_refused(text):
    for parser in (parse_read_specifier, parse_write_specifier):
        with suppress(OptionError):
            assert any(parser("ark" + text)[:2])
    with suppress(kr.InputError):
        assert select_range(np.ones((20, 10)), text).size
    assert all(word in text for word in files_mentioned(text))


OPTIONS = declarations([kr.Mfcc])


@given(
    st.fixed_dictionaries(
        {},
        optional={
            "dither": st.floats(-1e6, 1e6),
            "seed": st.integers(-(10**17), 10**17),
            "use_energy": st.booleans(),
            "window_type": st.sampled_from(["sine", "hamming"]),
        },
    )
)
def test_options_round_trip_through_the_command_line_and_a_config(values):
    words = [f"{flag(name)}={value}" for name, value in values.items()]
    Path("conf").write_text("\n".join(words))
    assert parse(words, [kr.Mfcc]).values == values
    assert parse(["--config=conf"], [kr.Mfcc]).values == values | {"config": "conf"}


@settings(max_examples=150)
@given(
    st.dictionaries(
        st.sampled_from(sorted(OPTIONS)),
        st.sampled_from(
            ["0", "-1", "1", "2", "0.07", "1e-300", "1e30", "1e999", "nan", "999", "9" * 18, "t", "", "1,5"]
        ),
        max_size=2,
    )
)
def test_any_options_are_refused_or_give_features_of_their_shape(values):
    samples = speech(900)
    with suppress(kr.InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore", kr.InputWarning)
        mfcc = kr.Mfcc(**parse([f"{flag(name)}={text}" for name, text in values.items()], [kr.Mfcc]).values)
        assert mfcc(samples).shape == (mfcc.num_frames(900), mfcc.dim)


@given(DAMAGE)
def test_damaged_configs_and_maps(damage):
    for content, read in [
        (b"--dither=0.5 # x\n--use-energy\n--num-ceps=9\n", lambda: parse(["--config=f"], [kr.Mfcc])),
        ("a a1 a2\nb b1\n".encode("utf-16"), lambda: read_spk2utt("ark:f")),
        (b"a 0.9\nb 1.1\n", lambda: read_numbers("ark:f")),
        (b"a \0B\4\0\0\x80?b \0B\4\0\0\x80?", lambda: read_numbers("ark:f")),
    ]:
        Path("f").write_bytes(damaged(content, damage))
        with succeeding_or_refusing():
            read()


@given(
    samples=arrays(np.int16, st.tuples(st.integers(1, 50), st.integers(1, 3))),
    rate=st.integers(1, 400_000),
    extra=st.binary(max_size=9).map(lambda data: b"note" + struct.pack("<I", len(data)) + data + bytes(len(data) % 2)),
    seekable=st.booleans(),
)
def test_wav_round_trips_and_ends_where_it_should(samples, rate, extra, seekable):
    source = source_of(wav_bytes(samples, rate, before=extra, after=extra) + b"next", seekable)
    audio = read_audio_entry(source)
    np.testing.assert_array_equal(audio.samples, samples)
    assert audio.rate == rate and source.read() == b"next"


@cache
def recording(form):
    file = io.BytesIO()
    soundfile.write(file, speech(600), 16000, format=form.split()[0], subtype=form.split()[1])
    return file.getvalue()


@pytest.mark.parametrize(
    "form", ["WAV PCM_16", "WAVEX FLOAT", "WAV MS_ADPCM", "RF64 PCM_24", "FLAC PCM_16", "NIST PCM_16"]
)
@given(damage=DAMAGE, seekable=st.booleans())
def test_damaged_audio_reaches_the_kernels_only_with_its_true_size(form, damage, seekable):
    mfcc = kr.Mfcc()
    mfcc(speech(400))  # so that no compilation counts as an allocation
    content = damaged(recording(form), damage)
    with succeeding_or_refusing():
        samples = read_audio(source_of(content, seekable)).channel(0)
        feats = mfcc(samples, full_scale=32768)
        assert len(feats) == mfcc.num_frames(len(samples)) and np.isfinite(feats).all()


@given(entries=st.dictionaries(KEYS, MATRICES, max_size=3))
def test_archives_round_trip_with_any_keys(entries):
    kr.write_matrices("ark,scp:f.ark,f.scp", entries)
    for name in ("ark:f.ark", "scp:f.scp"):
        assert [(k, v.tobytes()) for k, v in kr.read_matrices(name)] == [(k, v.tobytes()) for k, v in entries.items()]


@given(matrix=MATRICES, offset=st.sampled_from([0, 1e4]))
def test_compression_is_as_exact_as_the_peers(matrix, offset):
    matrix = np.round(matrix, 2) + np.float32(offset)
    with open("ours.ark", "wb") as file:
        file.write(b"a ")
        write_compressed(Sink(file, "ours"), matrix)
    with kio.CompressedMatrixWriter("ark:peer.ark") as writer:
        writer.write("a", matrix, kio.CompressionMethod.kAutomaticMethod)
    ours, peers = (np.abs(read_table(f"ark:{name}.ark")["a"] - matrix).max() for name in ("ours", "peer"))
    assert ours <= peers + 1e-4 * np.ptp(matrix) + 1e-6 * np.abs(matrix).max()
    assert Path("ours.ark").stat().st_size == Path("peer.ark").stat().st_size


@cache
def archive(form):
    feats = np.sin(np.arange(30, dtype=np.float32)).reshape(10, 3)
    if form.startswith("k"):
        with kio.CompressedMatrixWriter("ark:whole") as writer:
            for key in "ab":
                writer.write(key, feats, getattr(kio.CompressionMethod, form))
    else:
        kr.write_matrices(f"ark,{form}:whole", {"a": feats, "b": feats[0].astype(np.float64)})
    return Path("whole").read_bytes()


FORMS = ["b", "t", "kSpeechFeature", "kTwoByteAuto", "kOneByteAuto"]


@pytest.mark.parametrize("form", FORMS)
@given(damage=DAMAGE)
def test_damaged_archives(form, damage):
    content = damaged(archive(form), damage)
    Path("f.ark").write_bytes(content)
    with succeeding_or_refusing():
        assert sum(matrix.size for _, matrix in kr.read_matrices("ark:f.ark")) <= len(content)


@pytest.mark.parametrize("form", FORMS)
def test_no_truncation_of_an_archive_yields_a_wrong_matrix(form):
    content, refusals = archive(form), 0
    Path("f.ark").write_bytes(content)
    whole = dict(kr.read_matrices("ark:f.ark"))
    for length in reversed(range(len(content))):
        os.truncate("f.ark", length)
        try:
            assert all(np.array_equal(matrix, whole[key]) for key, matrix in kr.read_matrices("ark:f.ark"))
        except kr.InputError:
            refusals += 1
    assert refusals >= len(content) - 4  # all but the cuts between entries


@given(matrix=MATRICES, binary=st.booleans())
def test_statistics_round_trip(matrix, binary):
    stats = kr.HeqStats.estimate(matrix)
    kr.save_stats("s", stats, binary=binary)
    np.testing.assert_array_equal(kr.load_stats("s", kr.HeqStats).quantiles, stats.quantiles)


@cache
def stored_kinds():
    """Every class of statistics, by its kind, so that a new one is covered as soon as it has a stored file."""

    for name in programs.names():
        import_module(programs.module_name(name))
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("kaldi_robust.")]
    classes = {value for module in modules for value in vars(module).values() if isinstance(value, type)}
    return [each for each in classes if isinstance(getattr(each, "KIND", None), str)]


STORED = [path for path in sorted((ROOT / "tests/formats").iterdir()) if b"<RobustStats>" in path.read_bytes()[:20]]


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.name)
@given(damage=DAMAGE, seekable=st.booleans())
def test_damaged_statistics_of_every_kind(path, damage, seekable):
    content, kinds = path.read_bytes(), stored_kinds()
    read_stats(source_of(content, seekable), kinds)
    with succeeding_or_refusing():
        stats = read_stats(source_of(damaged(content, damage), seekable), kinds)
        assert all(np.isfinite(array).all() for array in stats.to_record().arrays.values())
