"""Text files as editors, spreadsheets and Fortran programs save them."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import BinaryIO, NamedTuple

MAX_FILE_BYTES = 32 * 2**20
MAX_LINE_LENGTH = 100_000

_BYTE_ORDER_MARKS = {  # UTF-32 first, because its little-endian mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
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
    name = printable(str(path))
    try:
        file = Path(path).expanduser()
        check_size(file.stat().st_size, name)
        with file.open("rb") as stream:
            return read_stream(stream, name)
    except TextError:
        raise
    except (OSError, ValueError, RuntimeError) as error:  # the last two: NUL, unknown ~user
        cause = getattr(error, "strerror", None) or str(error)
        raise TextError(f"cannot read {name}: {cause.lower()}") from None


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
    if "\0" in text:
        raise TextError(f"{name} is not a text file")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    number, position = 1, 0
    for match in re.finditer(r"\S[^\n]*", text):
        number += text.count("\n", position, match.start())
        position = match.end()
        if position - match.start() > MAX_LINE_LENGTH:
            raise TextError(
                f"{name}, line {number}: longer than the limit of {MAX_LINE_LENGTH:,} characters"
            )
        if line := match[0].translate(_PLAIN_CHARACTERS).strip():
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
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    # Without a mark, UTF-16 shows by the zero byte beside each ASCII character.
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 4:
        return data.decode("utf-16-be" if even > odd else "utf-16-le", errors="replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        # Code pages agree on ASCII, so a wrong one can garble a comment but not a number.
        return data.decode("cp1252", errors="replace")
