"""The division of a file's lines into frames."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import NamedTuple

from integrals.machinery.text import Line, quoted
from scf.inputs.geometry import MAX_ATOMS
from scf.inputs.xyz.atom_line import Atom, Columns, LineError, read_atom, resembles_atom, try_atom
from scf.inputs.xyz.comment_line import declared_columns

_COUNT = re.compile(r'"?([0-9]+)"?(?:\s+atoms?)?[\s,;]*(?:[#!].*)?', re.I)
_FILLER = re.compile(r"[#!].*|[\s,;>*]+|\$?end", re.I)
_ORCA_GEOMETRY = re.compile(r"\*\s*(?:xyz|int|gzmt)(?:file)?\s+[-+]?\d+\s+\d", re.I)


class Frame(NamedTuple):
    """The lines of one geometry. A missing comment is an empty one."""

    comment: Line
    atoms: list[Atom]
    columns: Columns


class _Lines:
    """Lines that can be looked at before they are taken, without holding the whole file's."""

    def __init__(self, lines: Iterator[Line]) -> None:
        self._rest = lines
        self._ahead: deque[Line] = deque()

    def peek(self, ahead: int = 0) -> Line | None:
        self._ahead.extend(islice(self._rest, max(ahead + 1 - len(self._ahead), 0)))
        return self._ahead[ahead] if ahead < len(self._ahead) else None

    def skip(self) -> None:
        self._ahead.popleft()

    def next_content(self) -> Line | None:
        """The next line that is no remark, empty spreadsheet row or end mark. It is not taken."""
        while (line := self.peek()) and _FILLER.fullmatch(line.text):
            self.skip()
        return line


def split_frames(source: Iterator[Line]) -> Iterator[Frame | LineError]:
    """The frames among the non-blank lines of a file.

    The fault of a frame takes its place. One that leaves the next frame's start in doubt is raised.
    """
    lines = _Lines(source)
    opening = lines.peek()
    first = lines.next_content()
    if opening and first and not _COUNT.fullmatch(first.text):
        yield _read_bare_frame(lines, opening, first)
    while header := lines.next_content():
        yield _read_counted_frame(lines, header)


def _read_counted_frame(lines: _Lines, header: Line) -> Frame | LineError:
    count = _atom_count(header)
    lines.skip()
    comment = _take_comment(lines, header, count)
    rows: list[Line] = []
    while len(rows) < count and (line := lines.next_content()) and not _COUNT.fullmatch(line.text):
        if _is_qm9(comment) and line.text[0].isdigit():
            break
        rows.append(line)
        lines.skip()
    if len(rows) == count - 1 and _is_faulty_atom(comment):  # the frame has no comment
        comment, rows = Line(header.number + 1, ""), [comment, *rows]
    frame = _frame(comment, rows)
    fault = frame if isinstance(frame, LineError) else None
    if len(rows) < count:
        short = LineError(header, f"the atom count is {count}, but {len(rows)} atom(s) follow")
        if lines.next_content():
            raise fault or short
        return fault or short
    if _is_qm9(comment):
        _skip_qm9_trailer(lines)
    columns = frame.columns if isinstance(frame, Frame) else Columns()
    extra = lines.next_content()
    if extra and (try_atom(extra, columns) or resembles_atom(extra)):
        if fault:
            raise fault
        read_atom(extra, columns)
        raise LineError(extra, f"more atoms than the count of {count} on line {header.number}")
    return frame


def _frame(comment: Line, rows: list[Line]) -> Frame | LineError:
    try:
        columns = declared_columns(comment)
        return Frame(comment, [read_atom(row, columns) for row in rows], columns)
    except LineError as error:
        return error


def _is_faulty_atom(line: Line) -> bool:
    return resembles_atom(line) and not _is_qm9(line) and not try_atom(line, Columns())


def _atom_count(header: Line) -> int:
    if not (match := _COUNT.fullmatch(header.text)):
        raise LineError(header, f"expected the atom count of a frame, found {quoted(header.text)}")
    if len(match[1]) > 18 or int(match[1]) > MAX_ATOMS:
        raise LineError(header, f"the atom count is above the limit of {MAX_ATOMS:,}")
    if not int(match[1]):
        raise LineError(header, "the atom count is 0")
    return int(match[1])


def _take_comment(lines: _Lines, header: Line, count: int) -> Line:
    line = lines.peek()
    if line is None or not _is_comment(lines, line, header, count):
        return Line(header.number + 1, "")
    lines.skip()
    return line


def _is_comment(lines: _Lines, line: Line, header: Line, count: int) -> bool:
    """A line that reads as an atom is a comment only if it is shaped unlike the atoms below."""
    first = try_atom(line, Columns())
    if first is None:
        return True
    if line.number != header.number + 1:
        return False
    below = [try_atom(row, Columns()) for i in range(count) if (row := lines.peek(i + 1))]
    shapes = {_shape(atom) for atom in below if atom}
    if len(below) == count and all(below):
        return _shape(first) not in shapes
    # One line short: a number or a formula above plain symbols is still no atom.
    return _shape(first)[0] and bool(shapes) and not any(unusual for unusual, _ in shapes)


def _shape(atom: Atom) -> tuple[bool, int]:
    """Whether the label is a number or like a formula, and the number of fields."""
    return bool(re.search(r"^\d|\d[A-Z]", atom.label)), len(atom.fields)


def _is_qm9(comment: Line) -> bool:
    return bool(re.match(r"gdb\s+\d+(\s+\S+){15}", comment.text))


def _skip_qm9_trailer(lines: _Lines) -> None:
    """QM9 ends a frame with lines of frequencies, SMILES and InChI."""
    for pattern in (r"-?\d+\.\d.*", r"[^\d\s]\S*(\s+\S+)?", r"InChI=.*"):
        if (line := lines.peek()) and re.fullmatch(pattern, line.text):
            lines.skip()


def _read_bare_frame(lines: _Lines, opening: Line, first: Line) -> Frame:
    """A file without an atom count: one geometry, perhaps under a title."""
    comment = Line(opening.number, "") if opening is first else opening
    if _ORCA_GEOMETRY.match(first.text):  # as a title, it would lose its charge
        raise LineError(first, "this opens the geometry of an ORCA input")
    if not try_atom(first, Columns()) and not resembles_atom(first):
        comment = first
        lines.skip()
    columns = declared_columns(comment)
    atoms: list[Atom] = []
    while line := lines.next_content():
        if not atoms and _COUNT.fullmatch(line.text):
            break
        if len(atoms) == MAX_ATOMS:
            raise LineError(line, f"more atoms than the limit of {MAX_ATOMS:,}")
        atoms.append(read_atom(line, columns))
        lines.skip()
    if not atoms:
        raise LineError(first, f"expected an atom count or an atom, found {quoted(first.text)}")
    _check_single_block(atoms)
    return Frame(comment, atoms, columns)


def _check_single_block(atoms: list[Atom]) -> None:
    """Like blocks of atoms between blank lines could be frames as well as fragments."""
    gaps = [i + 1 for i, (a, b) in enumerate(pairwise(atoms)) if b.line.number > a.line.number + 1]
    symbols = [atom.symbol for atom in atoms]
    blocks = {tuple(symbols[start:stop]) for start, stop in pairwise([0, *gaps, len(atoms)])}
    if gaps and gaps[0] > 1 and len(blocks) == 1:
        raise LineError(
            atoms[gaps[0]].line, "a new frame or the same molecule? Put an atom count above each"
        )
