"""A crystal's default mesh, which gives the energy within 3 meV per atom.

A mesh stands for a supercell, whose width is its shortest translation. The error falls with the
weight that the density matrix has across that width. docs/accuracy.md has the measurements.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from integrals import Basis
from integrals.arrays import Floats
from integrals.basis import BOHR_IN_ANGSTROM
from integrals.library.elements import element_of
from integrals.periodic import Supercell
from integrals.periodic.meshes import Mesh, mesh_of_width, width_of
from scf.analysis.molecules import bonds_of, is_molecular, molecules_in
from scf.inputs.functionals import parse_functional
from scf.inputs.vacuum import connected_axes
from scf.model import KohnSham
from scf.model.sampling import reach_of
from scf.resources import in_parallel
from scf.settings import Settings
from scf.solver.loop import State
from scf.solver.orbitals import Filling
from scf.solver.zone import BlochHamiltonian

SMEARING = 0.002
"""The kT of a metal, in hartree. Five times that would halve the moment of nickel."""

_LEAST_WIDTH, _METAL_WIDTH = 9.0 / BOHR_IN_ANGSTROM, 60.0 / BOHR_IN_ANGSTROM
_MOST_CHANGE, _NESTED = 9e-5, 1.4  # 2.5 meV per atom; above it the width grows by this factor
_CHEAP = 1e8  # k-points times functions cubed; so many cost no more than the grid does
_FAR = 0.4  # of the width
_NEGLIGIBLE = 1e-3, 5e-3  # the weight beyond, per atom: in a network, and between molecules
_FALL, _MOST_GROWTH = 4.5, 2.0  # in a semiconductor it falls with about this power of the width
_NOT_METALS = {"H", "B", "C", "N", "O", "F", "Si", "P", "S", "Cl", "Ge", "As", "Se", "Br", "Sb"}
_NOT_METALS |= {"Te", "I", "At", "He", "Ne", "Ar", "Kr", "Xe", "Rn"}


def looks_metallic(mol: Any) -> bool:
    """Whether a gap is unlikely, since some atom of a metal is bonded to no non-metal."""
    is_metal = np.array([element_of(label) not in _NOT_METALS for label in mol.elements])
    first, second, _ = bonds_of(mol, Supercell(mol.crystal.cell.vectors, [1] * 3))
    is_bare = is_metal.copy()
    is_bare[first[~is_metal[second]]] = is_bare[second[~is_metal[first]]] = False
    return bool(is_bare.any()) and any(connected_axes(mol))


def first_mesh(mol: Any, settings: Settings) -> Mesh:
    """That of a metal if it is likely to be one. Else as wide as any bond, if that is cheap."""
    vectors, axes = mol.crystal.cell.vectors, connected_axes(mol)
    if looks_metallic(mol):
        return metal_mesh(mol, settings)
    width = 2 * reach_of(Basis.from_pyscf(mol), parse_functional(settings.xc, settings.omega))
    while math.prod(mesh := mesh_of_width(vectors, axes, width)) * mol.nao**3 > _CHEAP:
        if width == _LEAST_WIDTH:
            break
        width = max(0.85 * width, _LEAST_WIDTH)
    return mesh


def metal_mesh(mol: Any, settings: Settings) -> Mesh:
    """A wider smearing needs fewer points."""
    return mesh_of_width(mol.crystal.cell.vectors, connected_axes(mol), _widest(settings))


def needed_mesh(model: KohnSham, state: State, fill: Filling, settings: Settings) -> Mesh:
    """The mesh of this state if it will do, or else a denser one."""
    mol, system, axes = model.mol, model.system, connected_axes(model.mol)
    mesh = system.sampling.mesh
    if (width := width_of(mesh, axes)) >= _widest(settings):
        wider = _NESTED * _widest(settings)
        is_open = fill.smearing and width < wider and system.sampling.has_bonds_along(axes)
        if is_open and abs(change_by_shift(model, state, fill)) > _MOST_CHANGE * mol.natm:
            return mesh_of_width(mesh.vectors, axes, wider)
        return mesh.mesh
    seen, molecular = min(width_of(system.supercell, axes), width), is_molecular(mol)
    weight = far_weight(model, state, _FAR * seen, molecular)
    growth = min((max(weight, 0) / _NEGLIGIBLE[molecular]) ** (1 / _FALL), _MOST_GROWTH)
    wider = min(growth * seen, _widest(settings))
    return mesh_of_width(mol.crystal.cell.vectors, axes, wider) if wider > width else mesh.mesh


def change_by_shift(model: KohnSham, state: State, fill: Filling) -> float:
    """That of the bands' energy at zero width, if the mesh moves by half a step.

    The leading terms of the mesh's error then change their signs, or cancel.
    """

    def band_energy(levels: Floats, weights: Floats) -> float:
        filling = replace(fill, kpoint_weights=weights)
        occupations = filling.occupations(levels := levels.reshape(-1, levels.shape[-1]))
        energy = np.sum(np.tile(weights, len(fill.electrons)) @ (occupations * levels))
        return float(energy - 0.5 * fill.smearing * filling.entropy(occupations))

    bands = BlochHamiltonian(model.system, state.matrix)
    fractions, weights = model.system.sampling.between(connected_axes(model.mol))
    parts = in_parallel(
        lambda part: bands.solved(bands.matrices(part))[0], bands.in_parts(fractions)
    )
    here = band_energy(np.linalg.eigvalsh(state.fock), fill.kpoint_weights)
    return band_energy(np.concatenate(parts, axis=1), weights) - here


def far_weight(model: KohnSham, state: State, distance: float, between_molecules: bool) -> float:
    """Σ |<a|γ|b>|² per atom, over the free atoms' orbitals a and b that are further apart.

    That is a bond order which hardly depends on the basis.
    """
    system, space = model.system, state.space
    basis, supercell, atoms = system.basis, system.supercell, system.atoms.density
    operator = space.outer(space.overlaps(state.orbitals.factor)).sum(axis=0)
    left, right = atoms @ operator, operator.reshape(-1, basis.size) @ atoms
    orders = left.reshape(basis.size, -1, basis.size) * right.reshape(basis.size, -1, basis.size)
    for axis in 0, 2:
        orders = np.add.reduceat(orders, basis.offsets[:-1], axis)
    every = np.arange(basis.n_atoms)
    near = supercell.pairs(basis.centres, every, every.copy(), distance)
    orders[near.first, supercell.classes(near.cells), near.second] = orders[every, 0, every] = 0.0
    if between_molecules:
        numbers = molecules_in(model.mol, supercell)
        orders[numbers[0, :, None, None] == numbers] = 0.0
    return float(orders.sum()) / basis.n_atoms


def _widest(settings: Settings) -> float:
    return _METAL_WIDTH * float(np.clip(SMEARING / (settings.smearing or SMEARING), 0.25, 2)) ** 0.5
