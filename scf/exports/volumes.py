"""A result's orbitals, densities and electrostatic potential as cube files.

With the Bloch sums φ_k = Σ_L exp(ik·L) φ(r - L), the density is Σ_k w_k φ_kᵀ D(k) φ_k*.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

import integrals
from integrals import Basis
from integrals.arrays import Floats, Indices
from integrals.machinery.text import quoted
from integrals.periodic import KPoints, Supercell
from integrals.points import compact_groups
from integrals.potential import Charges
from scf.errors import InputError
from scf.exports.cubes import CubeGrid
from scf.exports.paths import check_writable
from scf.solver.solution import Solution

_ORBITAL = re.compile(r"(?:(alpha|beta)-)?(?:(homo|lumo)([-+][0-9]{1,6})?|([0-9]{1,6}))")
_TRANSITION = re.compile(r"(?:(alpha|beta)-)?(hole|particle)-([0-9]{1,6})")
_FIELDS = "density", "spin-density", "potential"
_SPACING, _CRYSTAL_SPACING = 0.25, 0.2  # bohr
_POINTS_AT_A_TIME = 20_000
_NUCLEAR_EXPONENT = 1e4  # keeps the potential finite where a point meets a nucleus

_TAIL = 18.0  # αr² of the widest Gaussian, where a function is dropped
_BLOCK_POINTS = 512
_DEGENERATE = 1e-6  # hartree


def check_cube(quantity: str, path: str | PathLike[str], is_crystal: bool = False) -> None:
    """Raise `InputError` for what can be told without a result."""
    is_orbital = any(pattern.fullmatch(quantity.lower()) for pattern in (_ORBITAL, _TRANSITION))
    if quantity.lower() not in _FIELDS and not is_orbital:
        raise InputError(
            "a cube holds density, spin-density, potential, or an orbital such as homo, lumo+1, "
            f"beta-homo-2, 12, hole-1 or particle-1, not {quoted(quantity)}"
        )
    if is_crystal and quantity.lower() == "potential":
        raise InputError("a cube of the potential is not built for crystals")
    if Path(path).suffix.lower() not in (".cube", ".cub"):
        raise InputError(f"the name of a cube file must end in .cube, unlike {path}")
    check_writable(path)


def check_quantity(source: Any, quantity: str) -> None:
    """Raise `InputError` if this is a transition orbital of a state that `source` lacks."""
    energies = getattr(source, "excitation_energies", ())
    if (match := _TRANSITION.fullmatch(quantity.lower())) and not (
        1 <= int(match[3]) <= len(energies) and np.isfinite(energies[int(match[3]) - 1])
    ):
        raise InputError(f"{quantity} needs a result of `lridft excite` with a state {match[3]}")


def write_cube(result: Solution, path: str | PathLike[str], quantity: str) -> None:
    """Write one quantity, in atomic units."""
    is_crystal = result.cell is not None
    check_cube(quantity, path, is_crystal)
    check_quantity(result, quantity)
    grid = CubeGrid(result.mol, _CRYSTAL_SPACING if is_crystal else _SPACING)
    at = _in_crystal if is_crystal else _in_molecule
    values = at(result, quantity.lower(), grid.points.reshape(-1, 3))
    grid.write(Path(path), values.reshape(grid.points.shape[:3]), f"lridft: {quantity.lower()}")


def _in_molecule(result: Solution, quantity: str, points: Floats) -> Floats:
    at = _evaluator(result, quantity)
    parts = np.array_split(points, len(points) // _POINTS_AT_A_TIME + 1)
    return np.concatenate([at(part) for part in parts])


def _in_crystal(result: Solution, quantity: str, points: Floats) -> Floats:
    """An orbital is one at Γ, which is the first k-point, and is normalised over the cell."""
    if quantity in _FIELDS:
        return density_at(result.mol, result.supercell, _matrix(result, quantity), points)
    assert result.cell is not None
    at_gamma = result.mo_coeff[..., 0, :, :], result.mo_energy[..., 0, :], result.filled[..., 0, :]
    return orbital_at(result.mol, result.cell, _orbital(quantity, *at_gamma), points)


def _evaluator(result: Solution, quantity: str) -> Callable[[Floats], Floats]:
    mol, functions = result.mol, partial(result.mol.eval_gto, "GTOval_sph")
    if quantity == "potential":
        nuclei, charges = Charges(mol.atom_coords(), _NUCLEAR_EXPONENT), mol.atom_charges()
        electrons = partial(integrals.density_potential, mol, result.density_matrix)
        return lambda points: Charges(points).potential(nuclei, charges) - electrons(points)
    if quantity not in _FIELDS:
        if match := _TRANSITION.fullmatch(quantity):
            orbital = _transition_orbital(result, match)
        else:
            orbital = _orbital(quantity, result.mo_coeff, result.mo_energy, result.filled)
        return lambda points: functions(points) @ orbital
    matrix = _matrix(result, quantity)
    return lambda points: np.einsum("ga,ga->g", (values := functions(points)) @ matrix, values)


def _transition_orbital(result: Any, match: re.Match[str]) -> Floats:
    """Of a state's leading pair. Without a spin, it is that with the larger weight."""
    spins = result.transition_orbitals(int(match[3]) - 1)
    strongest = max(spins, key=lambda spin: spin.weights.max(initial=0.0))
    chosen = spins[-(match[1] == "beta")] if match[1] else strongest
    if not len(chosen.weights):
        raise InputError(f"there is no orbital {match[0]}, as that spin has no excitation")
    return (chosen.holes if match[2] == "hole" else chosen.particles)[:, 0]


def _matrix(result: Solution, quantity: str) -> Floats:
    by_spin = result.density_by_spin
    return by_spin.sum(axis=0) if quantity == "density" else by_spin[0] - by_spin[-1]


def _orbital(name: str, vectors: Floats, energies: Floats, filled: Indices) -> Floats:
    """Numbers count from 1. Without a spin it is alpha."""
    match = _ORBITAL.fullmatch(name)
    assert match
    spin, filled = -(match[1] == "beta"), np.atleast_2d(filled)
    vectors = vectors.reshape(len(filled), *vectors.shape[-2:])[spin]
    kept = vectors.any(axis=0)  # a k-point with fewer orbitals than another is padded with zeros
    vectors, energies = vectors[:, kept], np.atleast_2d(energies)[spin, kept]
    number = int(match[4] or filled[spin].sum() + (match[2] == "lumo") + int(match[3] or 0))
    if not 1 <= number <= vectors.shape[1]:
        raise InputError(f"there is no orbital {name} among the {vectors.shape[1]}")
    return real_orbital(vectors, energies, number - 1)


def density_at(mol: Any, supercell: Supercell, matrix: Floats, points: Floats) -> Floats:
    """That of a density matrix over the supercell, at (n, 3) points."""
    kpoints = KPoints(supercell)
    weighted = kpoints.weights[:, None, None] * kpoints.to_k(matrix)
    return _of_sums(
        mol,
        kpoints,
        points,
        lambda sums: np.einsum("kga,kga->g", sums @ weighted, sums.conj()).real,
    )


def orbital_at(mol: Any, cell: Floats, coefficients: Floats, points: Floats) -> Floats:
    """A real orbital at Γ."""
    return _of_sums(mol, KPoints(Supercell(cell)), points, lambda sums: sums[0] @ coefficients)


def real_orbital(vectors: Floats, energies: Floats, index: int) -> Floats:
    """One of the orbitals at Γ, without the phases that a mesh's complex arithmetic leaves.

    The C C† of a level is real, and any real factor of it holds orthonormal orbitals of that level.
    """
    if not np.iscomplexobj(vectors):
        return vectors[:, index]
    levels = np.cumsum(np.diff(energies, prepend=energies[0]) > _DEGENERATE)
    level = vectors[:, levels == levels[index]]
    left, sizes, _ = np.linalg.svd(np.hstack([level.real, level.imag]), full_matrices=False)
    return (left * sizes)[:, index - np.searchsorted(levels, levels[index])]


def _of_sums(
    mol: Any, kpoints: KPoints, points: Floats, combine: Callable[[Floats], Floats]
) -> Floats:
    """`combine` takes the Bloch sums on a block as (k, point, function), and gives its values."""
    supercell, basis = kpoints.supercell, Basis.from_pyscf(mol)
    exponent = min(kind.packed.exponents.min() for kind in basis.kinds if kind.size)
    reach = math.sqrt(_TAIL / exponent)
    images, wrapped = supercell.images(basis.centres, reach), supercell.wrapped(points)
    shells, values = mol.aoslice_by_atom(), np.empty(len(points))
    for group in compact_groups(wrapped, _BLOCK_POINTS):  # wrapping changes a phase alone
        near = images.near(wrapped[group].T, reach)
        shape = len(kpoints.weights), len(group), basis.size
        sums = np.zeros(shape, float if supercell.size == 1 else complex)
        for atom in np.unique(images.atoms[near]):
            first, last, start, stop = shells[atom]
            if start == stop:
                continue
            cells = images.cells[near[images.atoms[near] == atom]]
            seen = (wrapped[group] - (cells @ supercell.vectors)[:, None]).reshape(-1, 3)
            of_atom = mol.eval_gto("GTOval_sph", seen, shls_slice=(first, last)).T
            phases = kpoints.phases(cells) if supercell.size > 1 else np.ones((1, len(cells)))
            of_atom = phases @ of_atom.reshape(stop - start, len(cells), len(group))
            sums[..., start:stop] = of_atom.transpose(1, 2, 0)
        values[group] = combine(sums)
    return values
