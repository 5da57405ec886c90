"""Putting text and media into the page. All that comes from the user goes through `escaped`."""

from __future__ import annotations

import base64
import html


def escaped(text: str) -> str:
    """Text as HTML. Bytes of a key or a path that are not UTF-8 show as replacement characters."""
    return html.escape(text.encode(errors="surrogateescape").decode(errors="replace"))


def _data_url(media_type: str, content: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def image(png: bytes, description: str) -> str:
    return f'<img alt="{escaped(description)}" src="{_data_url("image/png", png)}">'


def player(flac: bytes) -> str:
    return f'<audio controls preload="metadata" src="{_data_url("audio/flac", flac)}"></audio>'
