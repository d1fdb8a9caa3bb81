"""From an xyz file to geometries."""

from __future__ import annotations

import logging
import sys
from collections.abc import Iterator
from os import PathLike

import numpy as np

from integrals.library.text import Line, TextError, printable, read_bytes, read_stream, text_lines
from scf.errors import InputError
from scf.inputs.geometry import Geometry, bohr_per_unit, check_separation
from scf.inputs.xyz.atom_line import LineError
from scf.inputs.xyz.comment_line import stated_charge_and_multiplicity
from scf.inputs.xyz.doubts import check_columns, doubts
from scf.inputs.xyz.frames import Frame, split_frames

logger = logging.getLogger(__name__)


def read_xyz(path: str | PathLike[str], unit: str = "angstrom") -> list[Geometry]:
    """All frames of a file, or of standard input if `path` is "-"."""
    piped = str(path) == "-"
    name = "standard input" if piped else printable(str(path))
    try:
        content = _standard_input(name) if piped else read_bytes(path)
    except TextError as error:
        raise InputError(str(error)) from None
    return parse_xyz(content, unit, name=name)


def parse_xyz(
    text_or_bytes: str | bytes, unit: str = "angstrom", *, name: str = "xyz text"
) -> list[Geometry]:
    """All frames of an xyz file's content. `name` stands for the file in messages.

    Among several frames, one with atoms on top of each other is returned and is refused by
    `build_molecule`, so that it does not cost the others.
    """
    scale = bohr_per_unit(unit)
    try:
        geometries, warnings = _read_frames(text_lines(text_or_bytes, name), scale, name)
    except TextError as error:
        raise InputError(str(error)) from None
    except LineError as error:
        raise InputError(f"{name}, {error}") from None
    if not geometries:
        raise InputError(f"{name} holds no atoms")
    if len(geometries) == 1:
        check_separation(geometries[0])
    for warning in warnings:
        logger.warning("%s: %s", name, warning)
    return geometries


def _read_frames(
    lines: Iterator[Line], scale: float, name: str
) -> tuple[list[Geometry], list[str]]:
    """The geometries, and the doubts about the first, which stands for the file's habits."""
    geometries: list[Geometry] = []
    warnings: list[str] = []
    for frame in split_frames(lines):
        check_columns(frame)
        geometries.append(_geometry(frame, scale, name))
        if len(geometries) == 1:
            warnings += doubts(frame, geometries[0], in_bohr=scale == 1)
    return geometries, warnings


def _geometry(frame: Frame, scale: float, name: str) -> Geometry:
    charge, multiplicity = stated_charge_and_multiplicity(frame.comment)
    with np.errstate(over="ignore"):  # Geometry refuses what is too large
        coordinates = np.array([atom.position for atom in frame.atoms]) * scale
    return Geometry(
        tuple(atom.symbol for atom in frame.atoms),
        coordinates,
        frame.comment.text,
        charge,
        multiplicity,
        tuple(index for index, atom in enumerate(frame.atoms) if atom.ghost),
        source=name,
        lines=tuple(atom.line.number for atom in frame.atoms),
    )


def _standard_input(name: str) -> str | bytes:
    if sys.stdin is None:
        raise InputError("standard input is closed")
    if hasattr(sys.stdin, "buffer"):
        return read_stream(sys.stdin.buffer, name)
    return sys.stdin.read()
