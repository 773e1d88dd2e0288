"""Printing. Names and messages come from files and programs, which must not drive the terminal."""

import sys
from typing import TextIO

from hierbb.problem.text import visible


def say(text: str = "") -> None:
    _write(text, sys.stdout)


def warn(text: str) -> None:
    _write(f"hierbb: {text}", sys.stderr)


def _write(text: str, stream: TextIO) -> None:
    lines = text.replace("\r\n", "\n").expandtabs().split("\n")
    encoding = stream.encoding or "utf-8"
    data = "\n".join(map(visible, lines)).encode(encoding, "backslashreplace")
    print(data.decode(encoding), file=stream, flush=True)
