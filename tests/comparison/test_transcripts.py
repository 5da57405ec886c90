"""What counts as the same word, and what makes a rate meaningless."""

import codecs
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import kaldi_robust as kr
from kaldi_robust.comparison.normalizing import Normalizer, basic
from kaldi_robust.comparison.scoring import Errors
from kaldi_robust.comparison.sets import other_voices
from tests.support import speech, wav_bytes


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


def scored(text, output, **options):
    """The errors and the length that compare counts, for the bytes of `text` and of the recogniser's output."""
    Path("data").mkdir(exist_ok=True)
    Path("a.wav").write_bytes(wav_bytes(speech(4000)))
    Path("data/wav.scp").write_text("u0 a.wav\n")
    Path("data/text").write_bytes(text)
    Path("output").write_bytes(output)
    (row,) = kr.compare("data", "cat output # {wav_scp}", strengths=[], **options).rows
    return row["errors"], row["length"]


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
    ],
)
def test_transcripts_as_editors_save_them_give_the_right_counts(mark, encoding):
    text, output = (mark + f"u0 très déçu à {word} 好\r\n".encode(encoding) for word in ("Noël", "noel"))
    assert scored(text, output) == (1, 5)
    assert scored(text, output, characters=True) == (1, 14)


@pytest.mark.parametrize(
    ("words", "encoding"),
    [
        ("très déçu à Noël", "latin-1"),
        ("it\u2019s 5 €", "cp1252"),
        ("今天天气很好", "gbk"),
        ("今天天氣很好", "big5"),
        ("こんにちは、今日はいい天気ですね", "shift_jis"),
        ("こんにちは", "iso2022_jp"),
        ("오늘 날씨가 좋습니다", "euc_kr"),
        ("сегодня хорошая погода", "koi8_r"),
        ("сегодня хорошая погода", "cp1251"),
    ],
)
def test_transcripts_in_another_encoding_are_refused_with_the_cause(words, encoding):
    other, utf8 = (f"u0 {words}\n".encode(each) for each in (encoding, "utf-8"))
    for text, output, origin in (
        (other, utf8, "data/text"),
        (other, other, "data/text"),
        (utf8, other, "the recogniser's output"),
    ):
        with pytest.raises(kr.InputError, match=f"{origin} is not UTF-8: the transcript of 'u0'.*iconv -f ENCODING"):
            scored(text, output)


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32"])
def test_wide_transcripts_that_are_not_read_are_refused_with_the_cause(encoding):
    wide = "u0 déçu\n".encode(encoding)
    for text, output in ((wide, b"u0 a\n"), (b"u0 a\n", wide)):
        with pytest.raises(kr.InputError, match="UTF-32, or in UTF-16 without a byte-order mark, save it as UTF-8"):
            scored(text, output)


@given(st.lists(st.sampled_from("abc"), min_size=2, max_size=9))
def test_babble_is_made_of_the_other_speakers_without_a_list_for_each_utterance(speakers):
    files = {f"u{n}": f"{n}.wav" for n in range(len(speakers))}
    owners = dict(zip(files, speakers, strict=True))
    others = other_voices(files, owners)
    for key in files:
        expected = [files[k] for k in files if owners[k] != owners[key]] or [files[k] for k in files if k != key]
        assert sorted(others(key)[n] for n in range(len(others(key)))) == expected and not isinstance(others(key), list)
