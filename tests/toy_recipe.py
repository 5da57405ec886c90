"""A Kaldi recipe's folder, made from the demo's one sentence. Its models tell quiet frames from loud ones."""

import struct
from functools import cache
from pathlib import Path

import numpy as np
from scipy import signal

import kaldi_robust as kr
from kaldi_robust.models.gmm_training import train_gmm
from tests.kaldi_models import encode, gmm_pieces, model_bytes
from tests.support import read_sentence, wav_bytes, write_table

MFCC = kr.Mfcc(use_energy=False)
TRANSITION_OF_PDF = [1, 4, 6, 8]


@cache
def voices(pitches, utterances, noise, rate=16000):
    """Each speaker is the sentence at another speed, and each utterance has other noise."""
    rng = np.random.default_rng(len(pitches))
    signals = {}
    for number, pitch in enumerate(pitches):
        voice = signal.resample_poly(np.pad(read_sentence(), 4000).astype(float), rate // 160, pitch)
        for take in range(utterances):
            signals[f"s{number}-{take}"] = (voice + rng.normal(0, noise * voice.std(), len(voice))).astype(np.int16)
    return signals


def training_audio(rate=16000):
    return voices(tuple(range(93, 108, 2)), 3, 0.01, rate)


def speaker_of(key):
    return key.partition("-")[0]


def write_data_dir(folder, signals, rate=16000):
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    for key, samples in signals.items():
        (folder / f"{key}.wav").write_bytes(wav_bytes(samples, rate))
    speakers = {
        speaker_of(key): [other for other in signals if speaker_of(other) == speaker_of(key)] for key in signals
    }
    (folder / "wav.scp").write_text("".join(f"{key} {folder}/{key}.wav\n" for key in signals))
    (folder / "text").write_text("".join(f"{key} LOUD\n" for key in signals))
    (folder / "utt2spk").write_text("".join(f"{key} {speaker_of(key)}\n" for key in signals))
    (folder / "spk2utt").write_text("".join(f"{name} {' '.join(keys)}\n" for name, keys in speakers.items()))


def plain_features(signals):
    return {key: MFCC(samples, key=key) for key, samples in signals.items()}


@cache
def _training_frames(subtract_means):
    feats = plain_features(training_audio())
    frames = []
    for key, matrix in feats.items():
        of_speaker = np.concatenate([feats[other] for other in feats if speaker_of(other) == speaker_of(key)])
        frames.append(kr.add_deltas(matrix - of_speaker.mean(axis=0) if subtract_means else matrix))
    return np.concatenate(frames)


def _gmm(frames, size):
    gmm = train_gmm(frames, size, np.random.default_rng(0))
    return gmm.weights, gmm.means, gmm.variances


@cache
def _model(subtract_means):
    """Phone 1 is silence, and has the first two pdfs."""
    frames = _training_frames(subtract_means)
    by_loudness = frames[np.argsort(frames[:, 0])]
    parts = np.split(by_loudness, (len(frames) * np.array([0.06, 0.12, 0.55])).astype(int))
    return model_bytes([_gmm(part, 16) for part in parts])


def _graph():
    """OpenFst's vector format. One arc puts out word 1, and leads to a final state that loops over the pdfs."""
    names = b"".join(struct.pack("<i", len(name)) + name for name in (b"vector", b"standard"))
    header = struct.pack("<i", 2125659606) + names + struct.pack("<iiQqqq", 2, 0, 3, 0, 2, 1 + len(TRANSITION_OF_PDF))
    start = struct.pack("<fq", np.inf, 1) + struct.pack("<iifi", 0, 1, 0.0, 1)
    loops = [struct.pack("<iifi", label, 0, 1.0, 1) for label in TRANSITION_OF_PDF]
    return header + start + struct.pack("<fq", 0.0, len(loops)) + b"".join(loops)


def write_model(folder, subtract_means=True):
    graph = Path(folder, "graph")
    (graph / "phones").mkdir(parents=True)
    Path(folder, "final.mdl").write_bytes(_model(subtract_means))
    (graph / "HCLG.fst").write_bytes(_graph())
    (graph / "words.txt").write_text("<eps> 0\nLOUD 1\n")
    (graph / "phones/silence.csl").write_text("1\n")


def write_recipe():
    """In the working folder: data/train and data/test, the models exp/tri1 and exp/raw, and exp/ubm/final.dubm."""
    for folder in ("conf", "data/lang/phones", "exp/ubm"):
        Path(folder).mkdir(parents=True)
    Path("conf/mfcc.conf").write_text("--use-energy=false\n")
    Path("data/lang/phones/silence.csl").write_text("1\n")
    for name, signals in (("train", training_audio()), ("test", voices((97, 112), 2, 0.015))):
        write_data_dir(f"data/{name}", signals)
        write_table(f"ark,scp:data/{name}/feats.ark,data/{name}/feats.scp", plain_features(signals))
    write_model("exp/tri1")
    write_model("exp/raw", subtract_means=False)
    Path("exp/ubm/final.dubm").write_bytes(encode(gmm_pieces(*_gmm(_training_frames(True), 64)), binary=True))
