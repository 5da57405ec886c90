"""A Kaldi GMM-HMM as a recogniser in this process, since the papers' tables take hundreds of decodings."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import kaldi_decoder
import kaldialign
import kaldifst
import numpy as np

import kaldi_robust as kr
from kaldi_robust.arrays import Array
from kaldi_robust.models.gmm_scoring import PackedGmms

ACOUSTIC_SCALE = 0.0625
BEAM = 12
MAX_ACTIVE = 2000


def read_words(path: Path) -> dict[str, list[str]]:
    """The words after each key of a file such as `text` or `words.txt`."""
    return {key: words for key, *words in map(str.split, path.read_text().splitlines())}


class Recognizer:
    """`graph` holds HCLG.fst and words.txt. `cmvn` says what is normalised by speaker: none, mean or variance."""

    def __init__(self, model: Path, graph: Path, cmvn: str) -> None:
        self.file = model
        self.graph = graph
        self.cmvn = cmvn
        self.model = kr.read_model(model)
        self._gmms = PackedGmms(self.model.pdfs)
        self._fst = kaldifst.StdConstFst.read(str(graph / "HCLG.fst"))
        self._words = {int(number): word for word, (number,) in read_words(graph / "words.txt").items()}

    def prepared(self, speaker: Mapping[str, Array]) -> dict[str, Array]:
        """One speaker's features as the model takes them: normalised, and with deltas unless they have them."""
        if self.cmvn != "none":
            stats = sum(map(kr.cmvn_stats, speaker.values()))
            variance = self.cmvn == "variance"
            speaker = {key: kr.apply_cmvn(feats, stats, norm_vars=variance) for key, feats in speaker.items()}
        return {key: x if x.shape[1] == self.model.dim else kr.add_deltas(x) for key, x in speaker.items()}

    def words(self, feats: Array) -> list[str]:
        """The best path for one prepared utterance, as from gmm-decode-faster."""
        pdfs = len(self.model.pdfs)
        pairs = np.divmod(np.arange(len(feats) * pdfs), pdfs)
        scores = ACOUSTIC_SCALE * self._gmms.log_likelihoods(np.ascontiguousarray(feats, np.float32), *pairs)
        by_transition = scores.astype(np.float32).reshape(-1, pdfs).take(self.model.transition_pdfs[1:], axis=1)
        options = kaldi_decoder.FasterDecoderOptions(beam=BEAM, max_active=MAX_ACTIVE)
        decoder = kaldi_decoder.FasterDecoder(self._fst, options)
        decoder.decode(kaldi_decoder.DecodableCtc(by_transition))
        _, best_path = decoder.get_best_path()
        _, _, word_ids, _ = kaldifst.get_linear_symbol_sequence(best_path)
        return [self._words[word] for word in word_ids]

    def errors(self, feats: Array, reference: list[str]) -> int:
        """The number of word errors in one prepared utterance."""
        return int(kaldialign.edit_distance(reference, self.words(feats))["total"])

    def word_error_rate(self, feats: Mapping[str, Array], data: Path) -> float:
        """The rate in percent, from the features of every utterance of a data directory."""
        text = read_words(data / "text")
        errors = 0
        for keys in read_words(data / "spk2utt").values():
            speaker = self.prepared({key: feats[key] for key in keys})
            errors += sum(self.errors(speaker[key], text[key]) for key in keys)
        return 100 * errors / sum(map(len, text.values()))
