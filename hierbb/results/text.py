"""Text files as editors and spreadsheets save them."""

import os
from pathlib import Path

from hierbb.problem.text import marked_encoding

MEGABYTE = 2**20

_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Office document",
    b"\x1f\x8b": "compressed with gzip",
    b"{\\rtf": "rich text",
}
#: How a journal names its format, near its start.
JOURNAL = "hierbb journal"


def read_text(path: str | os.PathLike[str], limit: int, *, lenient: bool = False) -> str:
    """The text of a file of at most `limit` bytes, without its byte-order mark.

    A code page cannot be told from the bytes, so it is refused, unless the caller is `lenient`
    because only ASCII matters to it.
    """
    with Path(path).open("rb") as file:
        data = file.read(limit + 1)
    if len(data) > limit:
        raise ValueError(f"the file is larger than the limit of {limit / MEGABYTE:g} MB")
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise ValueError(f"the file is {kind}: save it as plain text in UTF-8")
    text = _decode(data, lenient).lstrip("\ufeff").removesuffix("\x1a")  # DOS's end of file
    if "\0" in text:
        raise ValueError("the file holds NUL bytes, so it is not text: save it as UTF-8")
    return text


def _decode(data: bytes, lenient: bool) -> str:
    encoding = _encoding(data)
    try:
        return data.decode(encoding, "replace" if lenient and encoding == "utf-8" else "strict")
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise ValueError(
            f"line {line} is not valid {encoding.upper()} (byte 0x{data[error.start]:02X}): "
            "save the file with the encoding UTF-8"
        ) from None


def _encoding(data: bytes) -> str:
    if marked := marked_encoding(data):
        return marked
    # Without a mark, UTF-16 shows by the zero half of each ASCII character.
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return "utf-8"


def is_journal(path: str | os.PathLike[str]) -> bool:
    """Also of one saved as UTF-16, so that it is refused as a journal and not as a table."""
    marker = f'"format":"{JOURNAL}"'.encode()
    with open(path, "rb") as file:
        return marker in file.read(128).replace(b"\0", b"").replace(b'": "', b'":"')
