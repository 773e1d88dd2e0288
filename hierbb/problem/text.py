"""Decoding and escaping the text of templates, program output and result files."""

import codecs
import hashlib
from pathlib import Path
from typing import Self

import attrs

#: The most bytes of a template, a result file or a program's output that are read.
TEXT_LIMIT = 64 * 2**20

_MARKS = (  # UTF-32 first, since its little-endian mark starts like that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


def marked_encoding(data: bytes) -> str | None:
    """The codec that a UTF-16 or UTF-32 byte-order mark calls for. It keeps the mark."""
    return next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)


def encoding_of(data: bytes) -> str:
    if marked := marked_encoding(data):
        return marked
    even, odd = data[:8:2], data[1:8:2]
    if len(odd) > 1 and all(even) and not any(odd):
        return "utf-16-le"
    if len(odd) > 1 and all(odd) and not any(even):
        return "utf-16-be"
    return "utf-8"


def plain(text: str) -> str:
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def digest(text: str) -> str:
    """The same for a checkout with other line ends."""
    return hashlib.sha256(plain(text).encode("utf-8", "backslashreplace")).hexdigest()


def visible(text: str) -> str:
    """One line, with control characters spelt out."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def read_limited(path: Path) -> bytes:
    """Raises ValueError, with the cause, for a file that cannot be read or is too large."""
    try:
        size = path.stat().st_size
        if not path.is_file():  # opening a named pipe would hang
            raise ValueError(f"{path} is not a regular file")
        if size > TEXT_LIMIT:
            raise ValueError(f"{path} is larger than the limit of {TEXT_LIMIT >> 20} MiB")
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None


@attrs.frozen
class Template:
    """An input file. Its encoding and line ends are kept, since the program may depend on them."""

    text: str
    encoding: str
    executable: bool = False

    @classmethod
    def read(cls, path: Path) -> Self:
        data = read_limited(path)
        encoding = encoding_of(data)
        try:
            return cls(
                data.decode(encoding, "surrogateescape"),
                encoding,
                bool(path.stat().st_mode & 0o111),
            )
        except UnicodeError:
            raise ValueError(f"{path} starts as {encoding} text, but is damaged") from None

    def encode(self, text: str) -> bytes:
        return text.encode(self.encoding, "surrogateescape")
