"""From a geometry to the text of a file, in the format that its name stands for."""

from __future__ import annotations

import io
import logging
import re
from os import PathLike

from integrals.basis import BOHR_IN_ANGSTROM
from scf.inputs.geometry import Geometry
from scf.inputs.sources.files import crystal_format
from scf.inputs.xyz import format_xyz

log = logging.getLogger(__name__)

_ROUNDING_NOISE = re.compile(r"\S+e-(1[3-9]|[2-9]\d)\b")


def warn_of_losses(path: str | PathLike[str], geometry: Geometry) -> None:
    """Say what a crystal has that the format of `path` cannot hold."""
    if not geometry.cell:
        return
    kind, frozen = crystal_format(path), geometry.frozen
    in_part = frozen and any(any(row) != all(row) for row in frozen.flags)
    losses = {
        "which directions are periodic": kind and not all(geometry.cell.periodic),
        "the spin": kind and (any(geometry.moments) or (geometry.multiplicity or 1) > 1),
        "what is frozen": frozen
        and (kind == "CIF" or (in_part and frozen.along_cell != bool(kind))),
    }
    for loss in filter(losses.get, losses):
        log.warning("The format of %s cannot state %s.", path, loss)


def format_for(path: str | PathLike[str], geometry: Geometry, comment: str) -> str:
    """ASE writes a CIF, without symmetry, or a POSCAR. Only a crystal gets either.

    Under MPI, `ase.io.write` would write on the first rank alone and wait for all others.
    """
    if not (geometry.cell and (kind := crystal_format(path))):
        return format_xyz(geometry, comment)
    from ase import Atoms
    from ase.io.cif import write_cif
    from ase.io.vasp import write_vasp

    positions, vectors = (
        BOHR_IN_ANGSTROM * xyz for xyz in (geometry.coordinates, geometry.cell.vectors)
    )
    atoms = Atoms(geometry.symbols, positions, cell=vectors, pbc=True)
    if kind == "CIF":
        atoms.cell *= atoms.cell.handedness  # its lengths and angles would else mirror the crystal
        write_cif(content := io.BytesIO(), atoms)
        return f"# {comment}\n{_ROUNDING_NOISE.sub('0.0', content.getvalue().decode())}"
    atoms.set_constraint(geometry.frozen.in_ase() if geometry.frozen else None)
    write_vasp(text := io.StringIO(), atoms, direct=True)
    return comment + "\n" + text.getvalue().partition("\n")[2]
