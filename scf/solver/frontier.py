"""An estimate, from the frontier orbitals alone, of the lowest curvature of the energy.

An electron and its hole attract each other by exact exchange and, if a spin turns, by the
functional's kernel on each atom. With both between Löwdin's populations, as in Grimme's simplified
Tamm-Dancoff method (J. Chem. Phys. 138, 244104, 2013), that costs nothing. The attraction is taken
too strong, so a positive estimate spares an ordinary molecule the real test.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import erf

from integrals.arrays import Floats
from scf.model import KohnSham
from scf.solver.orbitals import Orbitals

_WINDOW = 12  # orbitals on each side of the gap
_ON_SITE = 0.3  # hartree
_WIDTH = 1.8  # bohr, of the cloud on an atom
_MARGIN = 0.01  # hartree


def estimated_curvature(model: KohnSham, orbitals: Orbitals, turns_spin: bool) -> float:
    """For canonical orbitals of a closed shell, or for an open one's turn from β to α."""
    system, (whole, attenuated, omega) = model.system, model.exchange
    counts = np.sum(orbitals.occupations > 1 / len(model.electrons), axis=1)
    holes, particles = (
        (-1, slice(max(counts[-1] - _WINDOW, 0), counts[-1])),
        (0, slice(counts[0], counts[0] + _WINDOW)),
    )
    gaps = orbitals.energies[particles] - orbitals.energies[holes][:, None]
    if not gaps.size:
        return np.inf

    def on_atoms(channel: int, window: slice) -> Floats:
        """The overlap of each two orbitals within each atom."""
        columns = system.space.lowdin(orbitals.vectors[channel][:, window])
        return np.array([columns[rows].T @ columns[rows] for rows in system.basis.slices])

    distances = cdist(system.basis.centres, system.basis.centres) + 1e-6
    attraction = whole * erf(distances / _WIDTH) / distances
    if attenuated:
        attraction += attenuated * erf(distances / np.hypot(_WIDTH, 1 / omega)) / distances
    attraction += _ON_SITE * turns_spin * np.eye(len(distances))
    coupling = np.einsum(
        "Aij,AB,Bab->iajb", on_atoms(*holes), attraction, on_atoms(*particles), optimize=True
    )
    matrix = np.diag(gaps.ravel()) - coupling.reshape(gaps.size, -1)
    return float(np.linalg.eigvalsh(matrix)[0]) - _MARGIN
