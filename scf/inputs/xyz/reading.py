"""From an xyz file to geometries."""

from __future__ import annotations

import logging
import sys
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from os import PathLike

import numpy as np

from integrals.arrays import Floats
from integrals.machinery.text import (
    Line,
    TextError,
    lines_in,
    parse_number,
    printable,
    read_stream,
    text_lines,
)
from scf.errors import InputError
from scf.inputs.cell import Frozen
from scf.inputs.geometry import Geometry, bohr_per_unit, check_separation
from scf.inputs.isotopes import HEAVY_HYDROGEN, isotope_mass
from scf.inputs.statements import CHARGE_COLUMNS, MOMENT_COLUMNS, State, stated_state
from scf.inputs.xyz.atom_line import LineError
from scf.inputs.xyz.comment_line import stated_cell, stated_charge_and_multiplicity, stated_spins
from scf.inputs.xyz.frames import Frame, split_frames
from scf.inputs.xyz.plausibility import check_columns, check_names, unit_warnings

logger = logging.getLogger(__name__)

_MOST_WARNINGS = 10
_USUAL_SYMBOL = "write the one that is meant in its usual case"
_OTHER_FORMATS = "; it is read as xyz, as its name ends in none of .cif, .vasp, .pdb and .sdf"

_AHEAD = 200  # frames that are read at a time

Frames = Iterator[Geometry | InputError]
"""Those of a file. In the place of one that cannot be read stands the reason."""


def read_xyz(path: str | PathLike[str], unit: str = "angstrom") -> list[Geometry]:
    """All frames of a file, or of standard input if `path` is "-"."""
    return without_faults(xyz_frames(path, unit))


def parse_xyz(
    text_or_bytes: str | bytes, unit: str = "angstrom", *, name: str = "xyz text"
) -> list[Geometry]:
    """All frames of an xyz file's content. `name` stands for the file in messages.

    Among several frames, one with atoms on top of each other is returned and is refused by
    `build_molecule`, so that it does not cost the others.
    """
    return without_faults(_parsed(lambda: text_lines(text_or_bytes, name), unit, name))


def xyz_frames(path: str | PathLike[str], unit: str) -> Frames:
    """As `read_xyz`, but of several frames each fails alone, and is read only when it is near."""
    if str(path) == "-":
        return _parsed(_standard_input, unit, "standard input")
    return _parsed(lambda: lines_in(path), unit, printable(str(path)))


def without_faults(frames: Iterable[Geometry | InputError]) -> list[Geometry]:
    """The geometries. The first fault is raised."""
    geometries = []
    for frame in frames:
        if isinstance(frame, InputError):
            raise frame
        geometries.append(frame)
    return geometries


def _parsed(read: Callable[[], Iterator[Line]], unit: str, name: str) -> Frames:
    """A file whose first frames cannot be told apart is refused whole."""
    scale, warnings = bohr_per_unit(unit), dict[str, str]()
    advice = "" if name.lower().endswith(("xyz", "xyz text")) else _OTHER_FORMATS
    try:
        frames = _read_frames(read(), scale, name, warnings)
        ahead = list(islice(frames, _AHEAD))
    except TextError as error:
        raise InputError(str(error)) from None
    except LineError as error:
        raise InputError(f"{name}, {error}{advice}") from None
    if not ahead:
        raise InputError(f"{name} holds no atoms")
    if len(ahead) == 1:
        if isinstance(ahead[0], InputError):
            raise InputError(f"{ahead[0]}{advice}")
        check_separation(ahead[0])
    first = next((frame for frame in ahead if isinstance(frame, Geometry)), None)
    untold, told = list(unit_warnings(first, scale == 1) if first else ()), 0
    while ahead:
        untold, told = untold + list(warnings.values())[told:], len(warnings)
        for warning in untold[:_MOST_WARNINGS]:
            logger.warning("%s: %s", name, warning)
        if len(untold) > _MOST_WARNINGS:
            logger.warning("%s: %d more such warnings", name, len(untold) - _MOST_WARNINGS)
        yield from ahead
        ahead, untold = [], []
        try:
            ahead.extend(islice(frames, _AHEAD))
        except (TextError, LineError) as error:
            place = f"{name}, " * isinstance(error, LineError)
            ahead.append(InputError(f"{place}{error}; nothing after that can be read"))


def _read_frames(
    lines: Iterator[Line], scale: float, name: str, warnings: dict[str, str]
) -> Frames:
    """Each new warning is added with the first frame that has it."""
    for number, frame in enumerate(split_frames(lines), start=1):
        try:
            if isinstance(frame, LineError):
                raise frame
            check_columns(frame)
            geometry = _geometry(frame, scale, name)
            check_names(geometry, [atom.label for atom in frame.atoms], _USUAL_SYMBOL)
            state = _state(frame, is_crystal=bool(geometry.cell))
        except (LineError, InputError) as error:
            yield InputError(f"{name}, " * isinstance(error, LineError) + str(error))
            continue
        for warning in state.warnings:
            warnings.setdefault(warning, warning if number == 1 else f"frame {number}: {warning}")
        yield state.given_to(geometry)


def _geometry(frame: Frame, scale: float, name: str) -> Geometry:
    with np.errstate(over="ignore"):  # Geometry refuses what is too large
        coordinates = np.array([atom.position for atom in frame.atoms]) * scale
    cell = stated_cell(frame.comment, scale)
    marks = [place for name, _, place in frame.columns.others if name == "ghost"]
    return Geometry(
        tuple(atom.symbol for atom in frame.atoms),
        coordinates,
        frame.comment.text,
        ghosts=tuple(
            index
            for index, atom in enumerate(frame.atoms)
            if atom.ghost or any(atom.fields[place] == ["T"] for place in marks)
        ),
        cell=cell,
        frozen=_frozen(frame),
        masses=_masses(frame),
        columns=tuple(
            (label, kind, [atom.fields[place] for atom in frame.atoms])
            for label, kind, place in frame.columns.others
        ),
        source=name,
        lines=tuple(atom.line.number for atom in frame.atoms),
    )


def _frozen(frame: Frame) -> Frozen | None:
    """From ASE's column `move_mask`."""
    for name, first, width in frame.columns.numbers:
        if name == "move_mask" and width in (1, 3):
            return Frozen.of([atom.fields[first : first + width] for atom in frame.atoms], False)
    return None


def _masses(frame: Frame) -> tuple[float, ...]:
    """From ASE's column, or from the labels D and T."""
    for name, first, width in frame.columns.numbers:
        if name == "masses" and width == 1:
            return tuple(_column(frame, first, 1)[:, 0])
    letters = (atom.label[0].upper() if atom.symbol == "H" else "" for atom in frame.atoms)
    return tuple(isotope_mass("H", letter) if letter in HEAVY_HYDROGEN else 0 for letter in letters)


def _state(frame: Frame, is_crystal: bool) -> State:
    columns = {
        name: _column(frame, first, width)
        for name, first, width in frame.columns.numbers
        if name in CHARGE_COLUMNS + MOMENT_COLUMNS
    }
    charge, multiplicity = stated_charge_and_multiplicity(frame.comment)
    spins = stated_spins(frame.comment)
    return stated_state(charge, multiplicity, spins, columns, is_crystal)


def _column(frame: Frame, first: int, width: int) -> Floats:
    """A row per atom, with NaN for what is no number. A ghost has no charge or moment."""
    rows = [["0"] * width if a.ghost else a.fields[first : first + width] for a in frame.atoms]
    return np.array([list(map(parse_number, row)) for row in rows], dtype=float)


def _standard_input() -> Iterator[Line]:
    if sys.stdin is None:
        raise InputError("standard input is closed")
    name, stream = "standard input", getattr(sys.stdin, "buffer", None)
    return text_lines(read_stream(stream, name) if stream else sys.stdin.read(), name)
