"""The report: one HTML page with no script, which loads nothing. All that comes from the user is escaped."""

from __future__ import annotations

import base64
import html
import io
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

import kaldi_robust.signals as signals
from kaldi_robust import __version__
from kaldi_robust.arrays import Array
from kaldi_robust.comparison import pictures
from kaldi_robust.comparison.candidates import PLAIN
from kaldi_robust.comparison.results import Results
from kaldi_robust.comparison.scoring import aligned
from kaldi_robust.comparison.trial import References, Trial
from kaldi_robust.errors import InputError, warn
from kaldi_robust.front_end.features.options import MelExtractor
from kaldi_robust.io.files import read_audio, read_matrix
from kaldi_robust.io.tables.maps import read_script

_BETTER, _WORSE = 5, 3  # utterances
_MOST_SECONDS = 30
_POLICY = "default-src 'none'; img-src data:; media-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1d2329; background: white; max-width: 58rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: anywhere }
h3 { font-size: 1rem; margin: 0 } p { margin: .5rem 0 } small, figcaption, .note { color: #56606a }
pre { white-space: pre-wrap; background: #f2f4f6; padding: .7rem; border-radius: 4px }
.verdict { font-size: 1.15rem; font-weight: 600 } .scroll { overflow-x: auto } img, audio { max-width: 100% }
table { border-collapse: collapse; width: 100%; white-space: nowrap; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .6rem; text-align: right } tr > :nth-child(-n+2) { text-align: left }
tr.first { border-top: 1px solid #c9cfd5 } tr.better { background: #e3f4ea } tr.worse { background: #fbe7e4 }
article { border-top: 1px solid #c9cfd5; padding: 1rem 0 }
.pair { display: grid; grid-template-columns: repeat(auto-fit, minmax(17rem, 1fr)); gap: 1rem }
figure { margin: 0 } figure img { display: block; width: 100%; height: 8rem } audio { width: 100%; margin-top: .4rem }
mark { background: #f9cfc9 } del { color: #a3372a }
"""


def _text(value: str) -> str:
    return html.escape(value.encode(errors="surrogateescape").decode(errors="replace"))


def _embedded(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _table(results: Results) -> str:
    header, *rows = results.cells()
    lines = ["<tr>" + "".join(f"<th>{_text(cell)}</th>" for cell in header) + "</tr>"]
    for row in rows:
        score = results.scores[row[0]][row[1]]
        kind = "first" if row[1] == PLAIN else "better" if score.high < 0 else "worse" if score.low > 0 else "same"
        lines.append(f'<tr class="{kind}">' + "".join(f"<td>{_text(cell)}</td>" for cell in row) + "</tr>")
    return '<div class="scroll"><table>' + "\n".join(lines) + "</table></div>"


def summary(results: Results, notes: Sequence[str]) -> str:
    """The table and the advice, for a page that has a style of its own."""
    paragraphs = "".join(f"<p>{_text(note)}</p>" for note in [*notes, *results.notes(), results.verdict()])
    command = f"<pre>{_text(results.command())}</pre>" * bool(results.command())
    return f"<p>{_text(results.heading())}</p>{_table(results)}{paragraphs}{command}"


def _transcript(references: References, trial: Trial, key: str) -> str:
    if key in trial.skipped:
        return "<em>Skipped</em>"
    pairs = aligned(references.tokens[key], trial.tokens[key])
    marked = [
        _text(word) if word == right else f"<mark>{_text(word)}</mark>" if word else f"<del>{_text(right)}</del>"
        for right, word in pairs
    ]
    return ("" if references.normalize.characters else " ").join(marked)


class _Media(NamedTuple):
    """What the recogniser was given for an utterance."""

    bands: Array
    flac: bytes
    """Empty for a front end that makes features."""


def _media(trial: Trial, key: str, extractor: MelExtractor | None, audible: bool) -> _Media | None:
    """With an extractor, the bands come from the trial's features."""
    import soundfile

    try:
        samples, rate = read_audio(read_script(str(trial.front.folder / "wav.scp"))[key], channel=0)
        samples = samples[: _MOST_SECONDS * rate]
        if extractor:
            feats = read_matrix(read_script(str(trial.front.folder / "feats.scp"))[key])
            bands = pictures.feature_bands(feats[: int(1000 * _MOST_SECONDS / extractor.frame_shift)], extractor)
        else:
            bands = pictures.audio_bands(samples, rate)
        flac = io.BytesIO()
        if audible:
            with signals.held():
                soundfile.write(flac, samples.clip(-32768, 32767).astype(np.int16), rate, format="FLAC")
    except (InputError, soundfile.SoundFileError):  # it was skipped, which its transcript shows
        return None
    return _Media(bands, flac.getvalue()) if bands.size else None


def _example(results: Results, test: str, index: int, name: str, extractor: MelExtractor | None, drawn: bool) -> str:
    key, said = list(results.references.texts.items())[index]
    trials = {each: results.trials[test, each] for each in (PLAIN, name)}
    found = {each: _media(trial, key, extractor, each == PLAIN or not extractor) for each, trial in trials.items()}
    media = {each: value for each, value in found.items() if value}
    images = pictures.spectrograms([each.bands for each in media.values()]) if drawn and media else []
    images_by_name, figures = dict(zip(media, images, strict=False)), []
    for each, trial in trials.items():
        parts = [f"<figcaption>{_text(each)}: {trial.errors[index]} wrong</figcaption>"]
        if each in images_by_name:
            parts.append(
                f'<img alt="Spectrogram with {_text(each)}" src="{_embedded("image/png", images_by_name[each])}">'
            )
        if each in media and media[each].flac:
            parts.append(
                f'<audio controls preload="metadata" src="{_embedded("audio/flac", media[each].flac)}"></audio>'
            )
        parts.append(f'<p dir="auto">{_transcript(results.references, trial, key)}</p>')
        figures.append(f"<figure>{''.join(parts)}</figure>")
    heading = f'<h3>{_text(key)} <small>in {_text(test)}</small></h3><p dir="auto">{_text(said)}</p>'
    return f'<article>{heading}<div class="pair">{"".join(figures)}</div></article>'


def _examples(results: Results, extractor: MelExtractor | None, drawn: bool) -> Iterator[str]:
    """For the best candidate, the utterances that it changed most in each direction; each in one set only."""
    for best in results.ranked()[:1]:
        names = [test.name for test in results.sets]
        changes = np.array([results.trials[n, best.name].errors - results.trials[n, PLAIN].errors for n in names])
        yield (
            f"<h2>What {_text(best.name)} changed most</h2><p class=note>Wrong {results.unit}s are "
            "<mark>marked</mark>, and missed ones <del>struck out</del>. Pictures have time across and mel frequency "
            f"up. Each is cut at {_MOST_SECONDS} s.{' Features cannot be played.' * best.makes_features}</p>"
        )
        for title, gains, most in (("Better", -changes, _BETTER), ("Worse", changes, _WORSE)):
            chosen = [i for i in np.argsort(-gains.max(axis=0), kind="stable")[:most] if gains[:, i].max() > 0]
            yield f"<h2>{title}</h2>" + "<p>No utterance.</p>" * (not chosen)
            for index in chosen:
                test = names[gains[:, index].argmax()]
                yield _example(results, test, index, best.name, extractor if best.makes_features else None, drawn)


def page(results: Results, subject: str, extractor: MelExtractor | None) -> bytes:
    """`subject` says what was tested on what. `extractor` is that of a recogniser that takes features."""
    if not (drawn := find_spec("matplotlib") is not None):
        warn("the page has no pictures, since they need matplotlib; run 'pip install matplotlib', and this again")
    verdict, command = results.verdict(), results.command()
    parts = [
        '<!doctype html>\n<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>Front ends compared</title><style>{_STYLE}</style>",
        f"<h1>Front ends compared</h1><p class=note>{_text(subject)}</p><p class=verdict>{_text(verdict)}</p>",
        f"<pre>{_text(command)}</pre>" * bool(command),
        f"<h2>Error rates</h2><p class=note>{_text(results.heading())} Green and red are changes beyond chance.</p>",
        _table(results),
        *(f"<p>{_text(note)}</p>" for note in results.notes()),
    ]
    if drawn:
        parts.append(
            f'<p><img alt="The table as bars" src="{_embedded("image/png", pictures.rate_plot(results))}"></p>'
        )
    parts += [*_examples(results, extractor, drawn), f"<p class=note>Made by kaldi-robust {__version__}.</p></html>\n"]
    return "\n".join(parts).encode()
