"""A result's orbitals, densities and electrostatic potential as cube files."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial
from os import PathLike
from pathlib import Path

import numpy as np

import integrals
from integrals.arrays import Floats
from integrals.machinery.text import quoted
from integrals.potential import Charges
from scf.errors import InputError
from scf.exports.cubes import CubeGrid
from scf.exports.paths import check_writable
from scf.solver.solution import Solution

_ORBITAL = re.compile(r"(?:(alpha|beta)-)?(?:(homo|lumo)([-+][0-9]{1,6})?|([0-9]{1,6}))")
_FIELDS = "density", "spin-density", "potential"
_SPACING = 0.25  # bohr
_POINTS_AT_A_TIME = 20_000
_NUCLEAR_EXPONENT = 1e4  # keeps the potential finite where a point meets a nucleus


def check_cube(quantity: str, path: str | PathLike[str]) -> None:
    """Raise `InputError` for what can be told without a result."""
    if quantity.lower() not in _FIELDS and not _ORBITAL.fullmatch(quantity.lower()):
        raise InputError(
            "a cube holds density, spin-density, potential, or an orbital such as homo, lumo+1, "
            f"beta-homo-2 or 12, not {quoted(quantity)}"
        )
    if Path(path).suffix.lower() not in (".cube", ".cub"):
        raise InputError(f"the name of a cube file must end in .cube, unlike {path}")
    check_writable(path)


def write_cube(result: Solution, path: str | PathLike[str], quantity: str) -> None:
    """Write one quantity, in atomic units."""
    check_cube(quantity, path)
    grid, at = CubeGrid(result.mol, _SPACING), _evaluator(result, quantity.lower())
    points = grid.points.reshape(-1, 3)
    values = [at(own) for own in np.array_split(points, len(points) // _POINTS_AT_A_TIME + 1)]
    values_in_box = np.concatenate(values).reshape(grid.points.shape[:3])
    grid.write(Path(path), values_in_box, f"lridft: {quantity.lower()}")


def _evaluator(result: Solution, quantity: str) -> Callable[[Floats], Floats]:
    mol, functions = result.mol, partial(result.mol.eval_gto, "GTOval_sph")
    if quantity == "potential":
        nuclei, charges = Charges(mol.atom_coords(), _NUCLEAR_EXPONENT), mol.atom_charges()
        electrons = partial(integrals.density_potential, mol, result.density_matrix)
        return lambda points: Charges(points).potential(nuclei, charges) - electrons(points)
    if quantity not in _FIELDS:
        orbital = _orbital(result, quantity)
        return lambda points: functions(points) @ orbital
    by_spin = result.density_matrix.reshape(-1, mol.nao, mol.nao)
    matrix = by_spin.sum(axis=0) if quantity == "density" else by_spin[0] - by_spin[-1]
    return lambda points: np.einsum("ga,ga->g", (own := functions(points)) @ matrix, own)


def _orbital(result: Solution, name: str) -> Floats:
    """Numbers count from 1. Without a spin it is alpha."""
    match = _ORBITAL.fullmatch(name)
    assert match
    spin, filled = -(match[1] == "beta"), np.atleast_2d(result.filled)
    vectors = result.mo_coeff.reshape(len(filled), result.mol.nao, -1)[spin]
    number = int(match[4] or filled[spin].sum() + (match[2] == "lumo") + int(match[3] or 0))
    if not 1 <= number <= vectors.shape[1]:
        raise InputError(f"there is no orbital {name} among the {vectors.shape[1]}")
    return vectors[:, number - 1]
