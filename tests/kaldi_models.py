"""Small models in Kaldi's formats, written without the code under test."""

import struct

import numpy as np

# Each phone's states, as the states that they lead to.
TOPOLOGY = {1: [[0, 1, 2], [1, 2], []], 2: [[1, 0], []], 4: [[1, 0], []]}
TUPLES = [(1, 0, 0, 1), (1, 1, 1, 2), (2, 0, 2, 0), (2, 0, 3, 3), (4, 0, 3, 1)]


def encode(pieces, binary):
    """Tokens, integers, floats, packed lists of integers, and arrays."""

    def one(piece):
        if isinstance(piece, str) or (not binary and isinstance(piece, (int, float))):
            return f"{piece} ".encode()
        if isinstance(piece, (int, float)):
            return struct.pack("<Bi" if isinstance(piece, int) else "<Bf", 4, piece)
        if isinstance(piece, list):
            return one(len(piece)) + np.array(piece, "<i4").tobytes()
        if binary:
            return b"F%c " % b"VM"[piece.ndim - 1] + b"".join(map(one, piece.shape)) + piece.astype("<f4").tobytes()
        rows = [" ".join(f"{x:.9g}" for x in row) for row in np.atleast_2d(piece.astype("f"))]
        return (" [" + "".join(("\n " if piece.ndim == 2 else " ") + row for row in rows) + " ]\n").encode()

    return b"\0B" * binary + b"".join(map(one, pieces))


def random_gmm(seed, dim=3, size=2):
    rng = np.random.default_rng(seed)
    return rng.dirichlet(np.ones(size)), rng.normal(0, 2, (size, dim)), rng.uniform(0.5, 4, (size, dim))


def gmm_pieces(weights, means, variances):
    body = ["<WEIGHTS>", weights, "<MEANS_INVVARS>", means / variances, "<INV_VARS>", 1 / variances]
    return ["<DiagGMM>", "<GCONSTS>", np.zeros(len(weights)), *body, "</DiagGMM>"]


def _topology_pieces(binary, loop_pdfs):
    pieces = [[1, 2, 4], [-1, 0, 1, -1, 1], *[-1] * loop_pdfs, 2] if binary else []
    for phones in ([1], [2, 4]):
        states = TOPOLOGY[phones[0]]
        pieces += [len(states)] if binary else ["<TopologyEntry>", "<ForPhones>", *phones, "</ForPhones>"]
        for state, targets in enumerate(states):
            arcs = [piece for to in targets for piece in [*["<Transition>"] * (not binary), to, 1 / len(targets)]]
            if binary:
                pieces += [*[state if targets else -1] * (1 + loop_pdfs), len(targets), *arcs]
            else:
                names = ["<ForwardPdfClass>", state, "<SelfLoopPdfClass>"] if loop_pdfs else ["<PdfClass>"]
                pieces += ["<State>", state, *([*names, state] if targets else []), *arcs, "</State>"]
        pieces += [] if binary else ["</TopologyEntry>"]
    return ["<Topology>", *pieces, "</Topology>"]


def transition_pieces(binary, loop_pdfs=False):
    name = "Tuples>" if loop_pdfs else "Triples>"
    numbers = [n for row in TUPLES for n in row[: 3 + loop_pdfs]]
    log_probs = -np.log([1, 3, 3, 3, 2, 2, 2, 2, 2, 2, 2, 2])
    body = ["<" + name, len(TUPLES), *numbers, "</" + name, "<LogProbs>", log_probs, "</LogProbs>"]
    return ["<TransitionModel>", *_topology_pieces(binary, loop_pdfs), *body, "</TransitionModel>"]


def model_bytes(gmms, binary=True, loop_pdfs=False):
    """A GMM-HMM of four pdfs. Without `loop_pdfs`, transition ids 1, 4, 6 and 8 use pdfs 0, 1, 2 and 3."""
    pdfs = [piece for gmm in gmms for piece in gmm_pieces(*gmm)]
    head = ["<DIMENSION>", gmms[0][1].shape[1], "<NUMPDFS>", len(gmms)]
    return encode([*transition_pieces(binary, loop_pdfs), *head, *pdfs], binary)
