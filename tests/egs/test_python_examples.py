import runpy

import numpy as np
import pytest

import kaldi_robust as kr
from tests.support import ROOT, assert_tables_close, read_table, shell


def main_of(name):
    return runpy.run_path(str(ROOT / "egs/python" / name))["main"]


@pytest.mark.filterwarnings("ignore")  # the other library's
def test_the_kaldiio_example_equals_the_programs(data):
    main_of("with_kaldiio.py")("wav.scp", "feats.ark", "feats.scp")
    shell("compute-mfcc-feats --use-energy=false scp:wav.scp ark:- | apply-heq ark:- ark:programs.ark")
    assert_tables_close(read_table("scp:feats.scp"), read_table("ark:programs.ark"))


@pytest.mark.filterwarnings("ignore")
def test_the_lhotse_example_stores_features_that_lhotse_accepts(data):
    lhotse = pytest.importorskip("lhotse", reason="Lhotse is not installed")
    main_of("with_lhotse.py")(".", "out")
    cuts = list(lhotse.load_manifest("out/cuts.jsonl.gz"))
    assert sorted(cut.recording_id for cut in cuts) == list(data)
    for cut in cuts:
        lhotse.validate(cut, read_data=True)
        np.testing.assert_array_equal(
            cut.load_features(), kr.apply_heq(kr.Mfcc(snip_edges=False)(data[cut.recording_id]))
        )


def test_the_live_example_gives_a_frame_for_each_shift(data):
    assert shell(f"python {ROOT}/egs/python/live.py a1.wav").stdout == b"12 chunks gave 120 frames\n"
