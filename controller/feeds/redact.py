"""Takes a feed's key out of a message that quotes a server, however the server spelled it."""

import base64
import html
import re
from urllib.parse import unquote

_MAX_MESSAGE = 2000
_MAX_LAYERS = 12
_PIECE = 4  # this many of the key's letters and digits in a row count as the key
_ESCAPE = re.compile(r"(?:\\+|%)u([0-9a-f]{4})|\\+x([0-9a-f]{2})", re.IGNORECASE)
_WORD = re.compile(r"""[^\s'"]+""")


def _unescaped(text: str) -> str:
    """Without any layers of URL, JSON, Python or HTML escapes."""
    for _ in range(_MAX_LAYERS):
        plain = _ESCAPE.sub(lambda code: chr(int(code[1] or code[2], 16)), html.unescape(unquote(text)))
        if plain == text:
            break
        text = plain
    return text


def _letters(text: str) -> str:
    # Punctuation is what encodings disagree on, and where a table reader splits, so it is not compared.
    return re.sub(r"[^a-zA-Z0-9]", "", text).lower()


def _pieces(key: str) -> set[str]:
    raw = key.encode(errors="replace")
    # Base64 spells the same bytes in three ways, by where they start.
    coded = [raw.hex(), *(base64.b64encode(raw[start:]).decode() for start in range(3))]
    forms = [
        (key, _PIECE),
        (_unescaped(key), _PIECE),
        *((form, 2 * _PIECE) for form in coded if len(raw) >= 2 * _PIECE),
    ]
    pieces = set()
    for form, size in forms:
        letters = _letters(form)
        pieces |= {letters[start : start + size] for start in range(max(len(letters) - size, 0) + 1)}
    return pieces - {""}


def redacted(message: str, key: str | None) -> str:
    """`message` with "..." for each word that holds a part of `key`."""
    if not key:
        return message
    text = _unescaped(message[:_MAX_MESSAGE].replace(key, "...")).replace(key, "...")
    # Unescaping must not let a server put line breaks or lone surrogates into the log.
    text = "".join(char if char.isprintable() else " " for char in text)
    places = [match.start() for match in re.finditer(r"[a-zA-Z0-9]", text)]
    letters, secret = _letters(text), set[int]()
    for piece in _pieces(key):
        start = -1
        while (start := letters.find(piece, start + 1)) >= 0:
            secret.update(places[start : start + len(piece)])
    return _WORD.sub(lambda word: word[0] if secret.isdisjoint(range(*word.span())) else "...", text)
