"""The endings and the first bytes by which a file says that it holds audio."""

import re

AUDIO_ENDINGS = (".wav", ".flac", ".sph", ".ogg", ".opus", ".mp3", ".aif", ".aiff", ".au", ".caf", ".w64", ".rf64")
FFMPEG_ENDINGS = (
    *(".m4a", ".m4b", ".aac", ".ac3", ".wma", ".amr", ".mka", ".3gp", ".shn", ".wv", ".ape", ".mp2"),
    *(".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi", ".wmv", ".flv", ".mpg", ".mpeg", ".ogv", ".m2ts", ".mts"),
)

HEAD_BYTES = 600
"""How much of a file's start `is_container` needs."""

# It is compiled on first use, since every program imports this module and few need it.
_CONTAINER = (
    rb"\x1aE\xdf\xa3|#!AMR|0&\xb2u|OggS|fLaC|ID3[\x02-\x04]|caff\0|wvpk|MAC .\x0f|TTA1|ajkg|FLV\x01|NIST_1A"
    rb"|\.snd|\.RMF|riff\.\x91|(?:RIF[FX]|RF64|BW64)....(?:WAVE|AVI )|FORM....(?:AIF|8SVX)|Creative Voice"
    rb"|nut/multimedia|\x06\x0e\x2b\x34|....(?:ftyp(?!hei|avif|mif1|crx)|moov|mdat|wide)|\0\0\x01\xba|\x7f\xfe\x80\x01"
    rb"|(?:.{4})?G.{187}(?:.{4})?G.{187}(?:.{4})?G"  # the packets of a transport stream
)


def is_container(head: bytes) -> bool:
    """Whether the first `HEAD_BYTES` are those of a format that holds audio. Bare frames have no sure mark."""
    return bool(re.match(_CONTAINER, head, re.DOTALL))
