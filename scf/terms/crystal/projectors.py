"""The non-local part of GTH pseudopotentials, Σ |p_i> h_ij <p_j| for each l and m of each atom.

Hartwigsen, Goedecker and Hutter, Phys. Rev. B 58, 3641 (1998). A projector is r^2i times a Gaussian
shell, so its overlap with a function is the engine's integral of r_a^2n.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import gamma

from integrals import Basis
from integrals.arrays import Floats, adjoint
from integrals.periodic import KPoints, Supercell
from integrals.periodic.two_centre import gradient_of, matrix_at
from integrals.shells import AtomBasis, RadialFunction
from integrals.shg.operators import radial_moment
from scf.terms.kernel import LinearTerm
from scf.terms.term import Contribution, FixedMatrix, total_of

_MOST = 3  # projectors for one l


class Projectors(LinearTerm):
    """Those of all atoms. `couplings` holds h_ij for each function of their `shells`."""

    def __init__(
        self, shells: Basis, couplings: Floats, basis: Basis, supercell: Supercell
    ) -> None:
        self._shells, self._basis, self._kpoints = shells, basis, KPoints(supercell)
        powers = range(np.flatnonzero(couplings.any(axis=(0, 1))).max() + 1)
        overlaps = [matrix_at(self._kpoints, radial_moment(i), shells, basis) for i in powers]
        self._coupled = [  # Σ_j h_ij <p_j|b>
            np.sum([couplings[:, i, j, None] * overlaps[j] for j in powers], axis=0) for i in powers
        ]
        matrix = np.sum([adjoint(overlaps[i]) @ self._coupled[i] for i in powers], axis=0)
        self._matrix = FixedMatrix(self._kpoints.from_k(matrix))

    @staticmethod
    def of(mol: Any, basis: Basis, supercell: Supercell) -> Projectors | None:
        """Those of a `Mole`'s pseudopotentials, if they have any."""
        labels = [mol.atom_symbol(atom) for atom in range(mol.natm)]
        kinds = {label: _channels(mol._pseudo.get(label)) for label in set(labels)}
        shells = Basis([kinds[label][0] for label in labels], basis.centres)
        couplings = np.concatenate([kinds[label][1] for label in labels])
        return Projectors(shells, couplings, basis, supercell) if shells.size else None

    def __call__(self, density: Floats) -> Contribution:
        return self._matrix("projectors", density)

    def gradient(self, density: Floats) -> Floats:
        """The projectors and the functions move."""
        kpoints, at_k = self._kpoints, self._kpoints.to_k(total_of(density))
        parts = [
            gradient_of(
                kpoints.supercell,
                radial_moment(i),
                self._shells,
                self._basis,
                kpoints.from_k(2 * coupled @ at_k),
            )
            for i, coupled in enumerate(self._coupled)
        ]
        return np.sum(parts, axis=0)


def _channels(pseudo: list[Any] | None) -> tuple[AtomBasis, Floats]:
    """One atom's shells, and for each of their functions h_ij times the projectors' norms."""
    shells, couplings = [], [np.empty((0, _MOST, _MOST))]
    for l, (radius, count, h) in enumerate(pseudo[5:] if pseudo else ()):
        if count and np.any(h):
            power = l + 2 * np.arange(count) + 1.5
            norms = np.sqrt(2 / gamma(power)) / radius**power
            shells.append(RadialFunction(l, (0.5 / radius**2,), (float(norms[0]),)))
            block = np.pad(
                np.multiply(h, np.outer(norms, norms)) / norms[0] ** 2, (0, _MOST - count)
            )
            couplings.append(np.repeat(block[None], 2 * l + 1, axis=0))
    return AtomBasis.of(tuple(shells)), np.concatenate(couplings)
