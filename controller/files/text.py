"""Bytes to text, for every file that a user may have saved from any editor or spreadsheet."""

import codecs
from pathlib import Path

from controller.files.errors import InputError

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        if path.stat().st_size <= max_bytes:
            with path.open("rb") as file:
                # A pipe has no size, so the limit is also applied while reading.
                chunks, size = [], 0
                while size <= max_bytes and (chunk := file.read(1 << 20)):
                    chunks.append(chunk)
                    size += len(chunk)
            if size <= max_bytes:
                return b"".join(chunks)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
    raise InputError(f"{path}: larger than the limit of {max_bytes / 2**20:g} MiB")


def is_unicode(data: bytes) -> bool:
    """Whether `decode` knows the encoding, rather than guessing a code page."""
    return b"\0" in data or data.decode(errors="ignore").encode() == data


def decode(data: bytes, name: str) -> str:
    """Decode by the byte-order mark, else as UTF-8, else as Windows-1252. Line ends become LF."""
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    head = data[:400]
    if encoding is None and head.count(0) > len(head) // 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{name}: broken {encoding} text at byte {error.start}") from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{name}: not a text file")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
