"""Text files as editors, spreadsheets and Fortran programs save them."""

from __future__ import annotations

import codecs
import io
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, TextIO

MAX_FILE_BYTES = 32 * 2**20
MAX_LINE_LENGTH = 100_000
_BUFFER = 2**20  # bytes, from which a stream's encoding is judged

_PLAIN_CHARACTERS = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2212\uff0d", "-")
    | dict.fromkeys("\u201c\u201d", '"')
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\u2060\x1a", "")
)
_NUMBER = re.compile(
    r"([-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+))(?:(?:[ed]|\*\^)([-+]?[0-9]+))?", re.I
)


class TextError(ValueError):
    """A file cannot be read as text. The message is one line and names the file."""


class Line(NamedTuple):
    """A line that is not blank, without the space around it. Numbers start at 1."""

    number: int
    text: str


def read_bytes(path: str | PathLike[str]) -> bytes:
    """The content of a file within the size limit."""
    with _opened(path) as stream:
        return read_stream(stream, printable(str(path)))


def lines_in(path: str | PathLike[str]) -> Iterator[Line]:
    """As `text_lines`, for a file of any size, which is read as they are taken."""
    with _opened(path) as stream:
        text = io.TextIOWrapper(stream, _encoding(stream.peek()), "replace")
        yield from _lines(text, printable(str(path)))


@contextmanager
def _opened(path: str | PathLike[str]) -> Iterator[io.BufferedReader[Any]]:
    try:
        with io.BufferedReader(io.FileIO(Path(path).expanduser()), _BUFFER) as stream:
            yield stream
    except TextError:
        raise
    except (OSError, ValueError, RuntimeError) as error:  # the last two: NUL, unknown ~user
        cause = getattr(error, "strerror", None) or str(error)
        raise TextError(f"cannot read {printable(str(path))}: {cause.lower()}") from None


def read_stream(stream: BinaryIO, name: str) -> bytes:
    """The content of a stream, which is not read past the size limit."""
    data = stream.read(MAX_FILE_BYTES + 1)
    check_size(len(data), name)
    return data


def check_size(size: int, name: str) -> None:
    """Refuse a size above the limit."""
    if size > MAX_FILE_BYTES:
        raise TextError(f"{name} is larger than the limit of {MAX_FILE_BYTES >> 20} MiB")


def text_lines(content: str | bytes, name: str) -> Iterator[Line]:
    """The lines that hold anything, one at a time, with plain minus signs and quotes."""
    check_size(len(content), name)
    text = content if isinstance(content, str) else decoded(content)
    return _lines(io.StringIO(text, newline=None), name)


def _lines(stream: TextIO, name: str) -> Iterator[Line]:
    for number, text in enumerate(iter(partial(stream.readline, MAX_LINE_LENGTH + 1), ""), 1):
        if "\0" in text:
            raise TextError(f"{name} is not a text file")
        if len(text.removesuffix("\n")) > MAX_LINE_LENGTH:
            raise TextError(
                f"{name}, line {number}: longer than the limit of {MAX_LINE_LENGTH:,} characters"
            )
        if line := text.translate(_PLAIN_CHARACTERS).strip():
            yield Line(number, line)


def parse_number(field: str) -> float | None:
    """The value of `1e-3`, `1.0D-03` or `8.4*^-6`; None for anything else, NaN included."""
    match = _NUMBER.fullmatch(field)
    if not match:
        return None
    value = float(f"{match[1]}e{match[2] or 0}")
    return value if abs(value) < float("inf") else None


def quoted(text: str) -> str:
    """A piece of input, cut and escaped to fit a one-line message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def printable(name: str) -> str:
    """A file's name as it is, or quoted if it would spoil a one-line message."""
    return name if name.isprintable() and 0 < len(name) < 1000 else quoted(name)


def decoded(data: bytes) -> str:
    """The text of a file's content."""
    return data.decode(_encoding(data), errors="replace")


def _encoding(head: bytes) -> str:
    """One of Unicode's. Legacy code pages agree on ASCII, so any serves for the numbers."""
    try:
        codecs.getincrementaldecoder(encoding := json.detect_encoding(head))().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return encoding
