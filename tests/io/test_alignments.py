from pathlib import Path

import kaldi_native_io
import pytest

from kaldi_robust.errors import InputError, InputWarning
from kaldi_robust.io.tables.alignments import Alignments, read_alignments
from kaldi_robust.io.tables.reading import open_table
from kaldi_robust.io.tokens import read_integers
from tests.support import write_table


def opened(rspecifier, decode=read_integers):
    return Alignments(open_table(rspecifier, decode), rspecifier)


def lookup(alignments, key):
    return {name: path.tolist() for name, path in alignments.get(key).items()}


@pytest.mark.parametrize("rspecifier", ["ark:ali", "scp:ali.scp", "ark:cat ali |"])
@pytest.mark.parametrize("order", [1, -1])
def test_single_entries_and_lists_in_any_order(rspecifier, order):
    expected = {
        "a": {"a": [1]},
        "b": {f"b-{n}": [n] for n in range(1, 12)},
        "c-1": {"c-1": [2]},
        "c-2": {"c-2": []},
        "d-7": {"d-7-1": [3], "d-7-2": [4]},
    }
    entries = {name: path for group in expected.values() for name, path in group.items()}
    write_table("ark,scp:ali,ali.scp", entries, kaldi_native_io.Int32VectorWriter)
    assert {key: path.tolist() for key, path in read_alignments(rspecifier).items()} == entries
    alignments = opened(rspecifier)
    assert {key: lookup(alignments, key) for key in list(expected)[::order]} == expected
    with pytest.raises(InputError, match="no entry for 'e'"):
        alignments.get("e")


def test_a_sorted_archive_is_read_only_as_far_as_needed():
    Path("ali").write_text("a-1 1\na-2 2\nc-1 3\nd-1 4\ne-1 5\n")
    read = []
    alignments = opened("ark,s,cs:ali", lambda source: read.append(1) or read_integers(source))
    assert lookup(alignments, "a") == {"a-1": [1], "a-2": [2]}
    with pytest.raises(InputError, match="no entry for 'b'"):
        alignments.get("b")
    assert len(read) == 3 and lookup(alignments, "c") == {"c-1": [3]}


def test_damage_spoils_only_the_lists_that_it_may_have_cut():
    Path("ali").write_text("a-1 1\nb-1 2\nb-2 x\nc-1 3\n")
    alignments = opened("ark:ali")
    for key in ("c", "b"):
        with pytest.raises(InputError, match="where a whole number should be"):
            alignments.get(key)
    assert lookup(alignments, "a") == {"a-1": [1]}


def test_a_repeated_key_costs_its_own_utterance():
    Path("ali").write_text("a-1 1\na-1 2\nb-1 3\n")
    alignments = opened("ark:ali")
    with pytest.warns(InputWarning, match="repeats the key"):
        assert lookup(alignments, "b") == {"b-1": [3]}
    with pytest.raises(InputError, match="repeats the key 'a-1'"):
        alignments.get("a")
