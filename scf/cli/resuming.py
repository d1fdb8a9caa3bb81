"""Going on with an optimisation that was stopped, when the same command is given again."""

from __future__ import annotations

import hashlib
import logging
from dataclasses import replace
from typing import Any

from scf.cli.outputs import GeometryFiles
from scf.errors import InputError
from scf.inputs import Geometry, parse_xyz
from scf.result import Result, load
from scf.settings import MACHINE_OPTIONS

log = logging.getLogger(__name__)


def job_of(source: Geometry | Result, options: dict[str, Any], aims: list[Any]) -> str:
    """A short name for the start, the method and the aim of an optimisation."""
    geometry = source if isinstance(source, Geometry) else Geometry.of_mole(source.mol)
    method = sorted((name, value) for name, value in options.items() if name not in MACHINE_OPTIONS)
    stored = None if isinstance(source, Geometry) else source.method()
    cell = geometry.cell and geometry.cell.vectors.tolist()
    state = geometry.symbols, geometry.charge, geometry.multiplicity, geometry.moments
    content = [geometry.coordinates.tolist(), cell, state, stored, method, aims]
    return "j" + hashlib.sha256(repr(content).encode()).hexdigest()[:10]


def moved_to(source: Geometry | Result, files: GeometryFiles) -> Geometry | Result:
    """The input at the last geometry of the trajectory, which is then taken as a step again."""
    log.info(
        "Going on from step %d in %s. Remove that file to start afresh.",
        *(len(files.frames), files.trajectory),
    )
    (last,) = parse_xyz(files.frames.pop())
    if isinstance(source, Geometry):
        return replace(source, coordinates=last.coordinates, cell=last.cell)
    mol = source.mol.set_geom_(last.coordinates, unit="bohr", inplace=False)
    if last.cell:
        mol.crystal = source.mol.crystal._replace(cell=last.cell)
    return replace(source, mol=mol)


def last_state(output: str | None, source: Geometry | Result) -> Any:
    """The result that the stopped run has left of these atoms, if there is one."""
    try:
        stored = load(output) if output else None
    except InputError:
        return None
    geometry = source if isinstance(source, Geometry) else Geometry.of_mole(source.mol)
    return stored if stored and Geometry.of_mole(stored.mol).symbols == geometry.symbols else None
