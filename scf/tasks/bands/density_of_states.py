"""The density of states by element, from bands that are interpolated linearly over a dense mesh."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from integrals.arrays import Floats
from integrals.library.elements import element_of
from integrals.periodic import KPoints, Supercell
from integrals.periodic.symmetry import SpaceGroup, stars_of
from scf.inputs.cell import kinds_in_crystal
from scf.tasks.bands.hamiltonian import Hamiltonian
from scf.tasks.bands.path import SYMMETRY, Path

_WIDTH = 150.0  # bohr, of the dense mesh's supercell, if the work allows
_MOST_WORK = 2e8  # k-points times functions cubed
_SAMPLES = 1.5e7  # of all bands together
_BELOW, _ABOVE, _STEP, _BLUR = 1.2, 0.6, 5e-4, 1.5e-3  # hartree


class DensityOfStates(NamedTuple):
    """States per hartree and cell at these `energies`: for each element, a row for each spin."""

    energies: Floats
    by_element: dict[str, Floats]


def density_of_states(
    mol: Any, hamiltonian: Hamiltonian, path: Path, level: float
) -> DensityOfStates:
    """For the cell of `path`, around the Fermi `level`. A closed shell's row has both spins."""
    path = path._replace(cell=replace(path.cell, vectors=path.cell.shortest()))
    kpoints, of_point = _dense_mesh(mol, path, len(hamiltonian.atoms))
    waves = 2 * np.pi * kpoints.fractions @ np.linalg.inv(path.cell.vectors).T
    energies, shares = hamiltonian(waves)
    elements = np.array([element_of(mol.elements[atom]) for atom in hamiltonian.atoms])
    edges = level + np.arange(-_BELOW, _ABOVE, _STEP)
    is_shown = (energies.min(axis=1) < edges[-1]) & (energies.max(axis=1) > edges[0])
    periodic = np.array(path.cell.periodic)
    finer = max(int((_SAMPLES / is_shown.sum() / of_point.size) ** (1 / periodic.sum())), 1)

    def sampled(values: Floats) -> Floats:
        zoom = np.where(periodic, finer, 1)
        return ndimage.zoom(
            values[of_point], zoom, order=1, mode="grid-wrap", grid_mode=True
        ).ravel()

    found = {
        name: np.zeros((len(energies), len(edges) - 1)) for name in dict.fromkeys(elements.tolist())
    }
    for spin, band in zip(*np.nonzero(is_shown), strict=True):
        levels = sampled(energies[spin, :, band].clip(max=level + 10))
        for name, counts in found.items():
            weights = sampled(
                shares[spin, :, :, band][:, elements == name].sum(axis=1, dtype=float)
            )
            histogram = np.histogram(levels, len(edges) - 1, (edges[0], edges[-1]), weights=weights)
            counts[spin] += histogram[0] * 2 / (len(energies) * len(levels) * _STEP)
    blurred = {
        name: ndimage.gaussian_filter1d(counts, _BLUR / _STEP) for name, counts in found.items()
    }
    return DensityOfStates(edges[:-1] + _STEP / 2, blurred)


def _dense_mesh(mol: Any, path: Path, functions: int) -> tuple[KPoints, Any]:
    """Its distinct k-points, and for each point of the mesh which of those it is."""
    cell, atoms, width = path.cell, np.unique(path.sites), _WIDTH
    places, kinds = mol.atom_coords()[atoms], kinds_in_crystal(mol)[atoms]
    while True:
        counts = np.ceil(width * np.linalg.norm(np.linalg.inv(cell.vectors), axis=0) - 1e-6)
        mesh = np.where(cell.periodic, counts, 1).astype(int).tolist()
        if math.prod(mesh) * functions**3 < 48 * _MOST_WORK or math.prod(mesh) == 1:
            dense = Supercell(cell.vectors, mesh)
            stars = stars_of(dense, SpaceGroup.of(dense, places, kinds, SYMMETRY)).min(axis=0)
            kpoints = KPoints(dense, stars)
            if len(kpoints.weights) * functions**3 < _MOST_WORK or dense.size == 1:
                return kpoints, np.searchsorted(kpoints.indices, stars).reshape(mesh)
        width *= 0.85
