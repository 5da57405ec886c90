"""Kaldi's GMM-HMM models and diagonal UBMs: binary or text, plain or gzipped."""

from __future__ import annotations

import gzip
import os
import zlib
from collections.abc import Callable
from functools import partial
from typing import IO, NamedTuple, TypeVar, cast

import numpy as np

from kaldi_robust.arrays import Array
from kaldi_robust.errors import InputError
from kaldi_robust.io.files import FileName
from kaldi_robust.io.sources import Source
from kaldi_robust.io.tables.reading import read_object
from kaldi_robust.io.text import WIDE_TEXT_HINT
from kaldi_robust.io.tokens import Tokens, parse_integer
from kaldi_robust.models.gmm import AcousticModel, DiagGmm

T = TypeVar("T")
Topology = dict[int, list[list[int]]]
"""For each phone and each of its HMM states, the states that its transitions lead to."""

_GZIP_MARK = b"\x1f\x8b"
_GMM_STARTS = ("<DiagGMM>", "<DiagGMMBegin>")
_OTHER_KINDS = {
    "<Nnet": "a neural model, which has no Gaussians; use the GMM-HMM that aligned its training data",
    "<SGMM": "a subspace GMM; use the diagonal GMM-HMM that it was trained from",
    "<FullGMM": "a GMM with full covariances; convert it with fgmm-global-to-gmm",
    "<DiagGMM": "a single GMM (a UBM), not a GMM-HMM; give a model such as final.mdl",
    "<TransitionModel>": "an HMM, not a single GMM; give a diagonal UBM such as final.dubm",
}


class _OtherKind(InputError):
    """The file is sound, but holds something else."""


class _Transitions(NamedTuple):
    """The pdf, phone, HMM state and log probability of each transition id. Ids count from 1, so entry 0 is unused."""

    pdfs: Array
    phones: Array
    states: Array


def _expect_kind(tokens: Tokens, *starts: str) -> None:
    word = tokens.word()
    if word in starts:
        return
    for start, kind in _OTHER_KINDS.items():
        if word.startswith(start) and word.endswith(">"):  # a token that is cut off says nothing
            raise _OtherKind(f"this is {kind}")
    problem = f"found {word[:24]!a} where {starts[0]} should be"
    if "\0" in word and not tokens.binary:
        problem += f" ({WIDE_TEXT_HINT})"
    raise InputError(problem)


def _text_state(tokens: Tokens) -> list[int]:
    """The states that the transitions of the next HMM state lead to."""
    targets = []
    classes = ("<PdfClass>", "<ForwardPdfClass>", "<SelfLoopPdfClass>")
    while (word := tokens.expect("<Transition>", "</State>", *classes)) != "</State>":
        value = tokens.integer()
        if word == "<Transition>":
            targets.append(value)
            tokens.number()
    return targets


def _text_topology(tokens: Tokens) -> Topology:
    topology: Topology = {}
    while tokens.expect("<TopologyEntry>", "</Topology>") == "<TopologyEntry>":
        tokens.expect("<ForPhones>")
        phones = [parse_integer(word) for word in iter(tokens.word, "</ForPhones>")]
        states: list[list[int]] = []
        while tokens.expect("<State>", "</TopologyEntry>") == "<State>":
            tokens.expect(str(len(states)))
            states.append(_text_state(tokens))
        if twice := topology.keys() & phones:
            raise InputError(f"phone {min(twice)} has two topologies")
        topology |= dict.fromkeys(phones, states)
    return topology


def _binary_state(tokens: Tokens, classes: int) -> list[int]:
    """The states that the transitions of the next HMM state lead to. It has that many pdf classes."""
    tokens.integers(classes)
    targets = []
    for _ in range(tokens.count()):
        targets.append(tokens.integer())
        tokens.number()  # the probability before training
    return targets


def _binary_topology(tokens: Tokens) -> Topology:
    tokens.packed_integers()  # the phones, which the next list implies
    entry_of_phone = tokens.packed_integers().tolist()
    count = tokens.integer()
    classes = 1
    if count == -1:  # self-loops have pdfs of their own
        count = tokens.count()
        classes = 2
    entries = []
    for _ in range(count):
        states = [_binary_state(tokens, classes) for _ in range(tokens.count())]
        entries.append(states)
    tokens.expect("</Topology>")
    return {phone: entries[entry] for phone, entry in enumerate(entry_of_phone) if 0 <= entry < len(entries)}


def _transitions(tokens: Tokens) -> _Transitions:
    _expect_kind(tokens, "<TransitionModel>")
    tokens.expect("<Topology>")
    topology = _binary_topology(tokens) if tokens.binary else _text_topology(tokens)
    opening = tokens.expect("<Triples>", "<Tuples>")
    width = 3 if opening == "<Triples>" else 4
    tuples = tokens.integers(width * tokens.count()).reshape(-1, width).tolist()
    tokens.expect("</" + opening[1:])
    tokens.expect("<LogProbs>")
    log_probs = tokens.vector()
    tokens.expect("</LogProbs>")
    tokens.expect("</TransitionModel>")
    return _numbered_transitions(topology, tuples, log_probs)


def _numbered_transitions(topology: Topology, tuples: list[list[int]], log_probs: Array) -> _Transitions:
    """Ids go to the transitions of each tuple in turn, in the order of the topology.

    A tuple is a phone, a state and a pdf, and perhaps another pdf for the self-loop.
    """
    for phone, state, *_ in tuples:
        if not 0 <= state < len(topology.get(phone, [])):
            raise InputError(f"the topology has no state {state} of phone {phone}")
    count = sum(len(topology[phone][state]) for phone, state, *_ in tuples)
    if not count or count != len(log_probs) - 1:
        raise InputError(f"there are {count} transitions, but probabilities for {len(log_probs) - 1}")
    if not (np.isfinite(log_probs) & (log_probs <= 0)).all():
        raise InputError("a transition's probability is not between 0 and 1")
    rows = [(-1, -1, -1)]
    for phone, state, *own_pdfs in tuples:
        for target in topology[phone][state]:
            pdf = own_pdfs[-1] if target == state else own_pdfs[0]
            rows.append((pdf, phone, state))
    pdfs, phones, states = np.array(rows, np.int64).T.copy()
    return _Transitions(pdfs, phones, states)


def _gmm(tokens: Tokens) -> DiagGmm:
    _expect_kind(tokens, *_GMM_STARTS)
    if tokens.expect("<WEIGHTS>", "<GCONSTS>") == "<GCONSTS>":
        tokens.vector()  # they follow from the rest, and Kaldi too computes them anew
        tokens.expect("<WEIGHTS>")
    weights = tokens.vector()
    tokens.expect("<MEANS_INVVARS>")
    scaled_means = tokens.matrix()
    tokens.expect("<INV_VARS>")
    precisions = tokens.matrix()
    tokens.expect("</DiagGMM>", "<DiagGMMEnd>")
    if scaled_means.shape != precisions.shape:
        raise InputError(f"a GMM has means of shape {scaled_means.shape}, but variances of shape {precisions.shape}")
    variances = 1 / precisions.astype(np.float64)
    return DiagGmm(weights, scaled_means * variances, variances)


def _model(tokens: Tokens) -> AcousticModel:
    transitions = _transitions(tokens)
    _expect_kind(tokens, "<DIMENSION>")
    dim = tokens.integer()
    tokens.expect("<NUMPDFS>")
    pdfs = tuple(_gmm(tokens) for _ in range(tokens.count()))
    if others := {pdf.dim for pdf in pdfs} - {dim}:
        raise InputError(f"the model has {dim} dimensions, but one of its pdfs has {min(others)}")
    used = transitions.pdfs[1:]
    if used.min() < 0 or used.max() >= len(pdfs):
        raise InputError(f"the transitions use pdfs {used.min()} to {used.max()}, but there are {len(pdfs)}")
    return AcousticModel(pdfs, *transitions)


def _decode(parse: Callable[[Tokens], T], source: Source) -> T:
    """Parse a model that may be gzipped. Any damage becomes one message, with its place."""
    zipped = source.peek(len(_GZIP_MARK)) == _GZIP_MARK
    if zipped:
        unzipped = gzip.GzipFile(fileobj=cast(IO[bytes], source), mode="rb")
        source = Source(cast(IO[bytes], unzipped), source.name)
    try:
        with np.errstate(all="ignore"):  # damaged numbers are refused once they are all read
            value = parse(Tokens(source))
        if zipped:
            source.read(1 << 16)  # reaching the end verifies the checksum
    except _OtherKind:
        raise
    except (InputError, EOFError, zlib.error, gzip.BadGzipFile) as error:
        cause = str(error).partition("; ")[0]
        raise InputError(
            f"near byte {source.offset}, {cause}; the file is truncated, damaged or not a Kaldi model, "
            "so check its name or copy it again"
        ) from None
    return value


def read_model(name: FileName) -> AcousticModel:
    """A GMM-HMM such as `final.mdl`.

    It may be binary or text, and gzipped.

    >>> kr.read_model("final.mdl").dim
    13
    """
    return read_object(os.fspath(name), partial(_decode, _model))


def read_ubm(name: FileName) -> DiagGmm:
    """A single diagonal GMM such as `final.dubm`.

    `log_likelihoods` takes (frames, dim) to the natural log density of each frame.

    >>> kr.read_ubm("final.dubm").log_likelihoods(feats).shape
    (198,)
    """
    return read_object(os.fspath(name), partial(_decode, _gmm))
