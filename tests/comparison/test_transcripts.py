"""What counts as the same word, and what makes a rate meaningless."""

import os
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaldi_robust.comparison.normalizing import Normalizer, basic
from kaldi_robust.comparison.scoring import Errors
from kaldi_robust.comparison.sets import other_voices
from kaldi_robust.comparison.transcripts import encoding_of


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Well\u2014it\u2019s \u201cwell-known\u201d, 'no'?", "well it's well known no"),
        ("STRASSE Straße Cafe\u0301 CAFÉ", "strasse strasse café café"),
        ("¿Qué? 你好\uff0c世界。", "qué 你好 世界"),
        ("हिन्दी।", "हिन्दी"),
        ("[noise] open <#s> the[BLANK_AUDIO]door <unk> ♪ {laugh} ++UH++ !SIL 🎵", "open the door"),
        ("(upbeat music) he (John) said ((maybe)) *laughs* (inaudible)", "he john said maybe"),
        ("-5 \u22125 5-6 3.5 .5 1,000 10:30 5% $5 AT&T. 5.", "-5 -5 5 6 3.5 .5 1,000 10:30 5% $5 at&t 5"),
        ("2 < 3 and 4 > 1", "2 < 3 and 4 > 1"),
        ("\u200fمی\u200cروم\u200e co\u00adop a\u200bb \ufeffİstanbul كتـاب", "میروم coop a b istanbul كتاب"),
    ],
)
def test_tags_case_and_silent_marks_do_not_count(text, expected):
    assert basic(text).split() == expected.split()


@pytest.mark.parametrize("language", ["tr", "tr-TR", "Turkish", "az"])
def test_turkish_has_two_kinds_of_i(language):
    assert basic("IŞIK İÇİN", language) == basic("\u0131ş\u0131k için", language) != basic("işik için", language)


@given(st.text())
def test_any_text_has_tokens_without_spaces(text):
    (tokens,) = Normalizer("basic", "", characters=True)([text], Path())
    assert all(len(token) == 1 and not token.isspace() for token in tokens)


def test_english_counts_what_jiwer_does_behind_the_normaliser_of_transformers():
    jiwer = pytest.importorskip("jiwer")
    whisper = pytest.importorskip("transformers.models.whisper.english_normalizer").EnglishTextNormalizer({})
    said = [
        "one hundred and thirty two dollars",
        "[noise] um I won't be there on the twenty first",
        "Mister Smith's dog",
    ]
    heard = ["$132.", "I will not be here on the 21st.", "Mr. Smith is a dog"]
    tokens = zip(*(Normalizer("english", "", False)(texts, Path()) for texts in (said, heard)), strict=True)
    errors = [sum(Errors.of(*pair)[:3]) for pair in tokens]
    theirs = jiwer.process_words([*map(whisper, said)], [*map(whisper, heard)])
    assert errors == [0, 1, 1] and sum(errors) == theirs.substitutions + theirs.deletions + theirs.insertions


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("très déçu à Noël", "Windows-1252"),
        ("今天天气很好我们去公园散步吧", "GBK"),
        ("こんにちは、今日はいい天気ですね", "Shift_JIS"),
        ("안녕하세요 오늘 날씨가 정말 좋습니다 같이 산책합시다", "EUC-KR"),
        ("сегодня хорошая погода", "Windows-1251"),
        ("très 好", "UTF-8"),
    ],
)
def test_an_encoding_is_named(text, encoding):
    assert encoding_of([os.fsdecode(text.encode(encoding))]) == encoding and not encoding_of(["plain"])


@given(st.lists(st.sampled_from("abc"), min_size=2, max_size=9))
def test_babble_is_made_of_the_other_speakers_without_a_list_for_each_utterance(speakers):
    files = {f"u{n}": f"{n}.wav" for n in range(len(speakers))}
    others = other_voices(files, owners := dict(zip(files, speakers, strict=True)))
    for key in files:
        expected = [files[k] for k in files if owners[k] != owners[key]] or [files[k] for k in files if k != key]
        assert sorted(others(key)[n] for n in range(len(others(key)))) == expected and not isinstance(others(key), list)
