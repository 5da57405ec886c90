"""The part of the page that shows the utterances which the best candidate changed most."""

from __future__ import annotations

import io
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

import kaldi_robust.signals as signals
from kaldi_robust.arrays import Array
from kaldi_robust.comparison import pictures
from kaldi_robust.comparison.candidates import PLAIN
from kaldi_robust.comparison.markup import escaped, image, player
from kaldi_robust.comparison.options import ModelExtractor
from kaldi_robust.comparison.results import Results
from kaldi_robust.comparison.scoring import aligned
from kaldi_robust.comparison.trial import References, Trial
from kaldi_robust.dsp.signal import FULL_SCALE
from kaldi_robust.errors import InputError
from kaldi_robust.io.files import read_audio, read_matrix
from kaldi_robust.io.tables.maps import read_script

_MOST_BETTER = 5  # utterances
_MOST_WORSE = 3
_MOST_SECONDS = 30


def _marked_token(expected: str, found: str) -> str:
    if found == expected:
        return escaped(found)
    if found:
        return f"<mark>{escaped(found)}</mark>"
    return f"<del>{escaped(expected)}</del>"


def _marked_hypothesis(references: References, trial: Trial, key: str) -> str:
    """The hypothesis as HTML, with its wrong tokens marked and the missed ones struck out."""
    if key in trial.skipped:
        return "<em>Skipped</em>"
    pairs = aligned(references.tokens[key], trial.tokens[key])
    separator = "" if references.normalize.characters else " "
    return separator.join(_marked_token(expected, found) for expected, found in pairs)


class _Media(NamedTuple):
    """What the recogniser was given for an utterance."""

    bands: Array
    """(frames, bands), for the spectrogram."""
    flac: bytes
    """The audio, which is empty for a front end that makes features."""


def _read_media(trial: Trial, key: str, extractor: ModelExtractor | None, playable: bool) -> _Media | None:
    """The start of an utterance. With an extractor, the bands come from the trial's features and not from its audio."""
    import soundfile

    folder = trial.front.folder
    flac = io.BytesIO()
    try:
        samples, rate = read_audio(read_script(str(folder / "wav.scp"))[key], channel=0)
        samples = samples[: _MOST_SECONDS * rate]
        if extractor:
            feats = read_matrix(read_script(str(folder / "feats.scp"))[key])
            most_frames = int(1000 * _MOST_SECONDS / extractor.frame_shift)
            bands = pictures.feature_bands(feats[:most_frames], extractor)
        else:
            bands = pictures.audio_bands(samples, rate)
        if playable:
            with signals.held():
                soundfile.write(flac, samples.clip(-FULL_SCALE, FULL_SCALE - 1).astype(np.int16), rate, format="FLAC")
    except (InputError, soundfile.SoundFileError):  # it was skipped, which its hypothesis shows
        return None
    return _Media(bands, flac.getvalue()) if bands.size else None


def _media_html(trials: Mapping[str, Trial], key: str, extractor: ModelExtractor | None, drawn: bool) -> dict[str, str]:
    """The spectrogram and the player of an utterance, by the name of each front end that has them."""
    media = {}
    for name, trial in trials.items():
        if found := _read_media(trial, key, extractor, playable=name == PLAIN or not extractor):
            media[name] = found
    html = dict.fromkeys(media, "")
    if drawn and media:
        bands = [each.bands for each in media.values()]
        spectrograms = pictures.spectrograms(pictures.on_one_level(bands) if extractor else bands)
        for name, png in zip(media, spectrograms, strict=True):
            html[name] += image(png, f"Spectrogram with {name}")
    for name, each in media.items():
        if each.flac:
            html[name] += player(each.flac)
    return html


def _article(results: Results, test: str, name: str, index: int, extractor: ModelExtractor | None, drawn: bool) -> str:
    """The utterance at `index` of the set `test`, plain and with the front end `name`, side by side."""
    key, reference = list(results.references.texts.items())[index]
    trials = {each: results.trials[test, each] for each in (PLAIN, name)}
    media = _media_html(trials, key, extractor, drawn)
    figures = []
    for each, trial in trials.items():
        caption = f"<figcaption>{escaped(each)}: {trial.errors[index]} wrong</figcaption>"
        hypothesis = f'<p dir="auto">{_marked_hypothesis(results.references, trial, key)}</p>'
        figures.append(f"<figure>{caption}{media.get(each, '')}{hypothesis}</figure>")
    heading = f'<h3>{escaped(key)} <small>in {escaped(test)}</small></h3><p dir="auto">{escaped(reference)}</p>'
    return f'<article>{heading}<div class="pair">{"".join(figures)}</div></article>'


def _largest(changes: Array, most: int) -> list[tuple[int, int]]:
    """The places of the largest values above zero in `changes`, (sets, utterances). Each utterance has one at most."""
    peaks = changes.max(axis=0)
    utterances = np.argsort(-peaks, kind="stable")[:most]
    return [(int(changes[:, index].argmax()), int(index)) for index in utterances if peaks[index] > 0]


def examples(results: Results, extractor: ModelExtractor | None, drawn: bool) -> Iterator[str]:
    """HTML for the utterances that the candidate with the fewest errors made most better, and most worse.

    `extractor` is that of a recogniser that takes features. Spectrograms are left out unless they can be `drawn`.
    """
    ranked = results.ranked()
    if not ranked:
        return
    best = ranked[0]
    if not best.makes_features:
        extractor = None
    unplayable = " Features cannot be played." if best.makes_features else ""
    yield (
        f"<h2>What {escaped(best.name)} changed most</h2><p class=note>Wrong {results.unit}s are "
        "<mark>marked</mark>, and missed ones <del>struck out</del>. Pictures have time across and mel frequency "
        f"up. Each is cut at {_MOST_SECONDS} s.{unplayable}</p>"
    )
    tests = [test.name for test in results.sets]
    added = np.array([results.trials[test, best.name].errors - results.trials[test, PLAIN].errors for test in tests])
    for title, places in (("Better", _largest(-added, _MOST_BETTER)), ("Worse", _largest(added, _MOST_WORSE))):
        yield f"<h2>{title}</h2>" if places else f"<h2>{title}</h2><p>No utterance.</p>"
        for test, index in places:
            yield _article(results, tests[test], best.name, index, extractor=extractor, drawn=drawn)
