"""A crystal's bands at any k, and their edges over the whole zone.

On a coarse mesh, the blocks of an atom with all its partner's images in one cell of the supercell
are added up. The model is then built once more, on a multiple of the mesh in which each block
belongs to one bond, and given the same density. No term needs to know of this.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from integrals import Basis
from integrals.arrays import Floats, Indices, adjoint
from integrals.basis import BOHR_IN_ANGSTROM
from integrals.periodic import KPoints, Supercell
from integrals.periodic.bonds import fourier_sum
from integrals.periodic.meshes import multiple_of_width
from scf.inputs.functionals import parse_functional
from scf.model import System, kohn_sham_of
from scf.model.crystal import CrystalSystem
from scf.model.sampling import Sampling, reach_of
from scf.model.space import UNUSED_LEVEL, OrbitalSpace
from scf.model.unfitted import UnfittedCrystal
from scf.resources import in_parallel
from scf.settings import Settings

TOUCHING = 2e-4
"""In hartree: bands with less between them meet, as far as a file's digits can tell."""

_NUMBERS_AT_A_TIME = 200_000
_SCAN_WORK = 3e7  # k-points times functions cubed
_STARTS, _MOST_LOOKS = 3, 40  # of the search for an edge
_FLAT_FROM = 9.0 / BOHR_IN_ANGSTROM
_STEP, _FALL = 0.05, 2.5e-3  # bohr⁻¹ and hartree: the search's units, in which a mass is about 1
_ASIDE = np.array([0.2, 0.13, 0.07])


class BlochHamiltonian:
    """S and the Fock matrix of each spin, from a system whose blocks are bonds."""

    def __init__(self, system: System, fock: Floats) -> None:
        sampling, overlap = system.sampling, system.damping.overlap()[None]
        self.bonds, self._smallest = sampling.bonds, system.thresholds.linear_dependence
        self.blocks = self.bonds.blocks(np.concatenate([overlap, sampling.kpoints.symmetric(fock)]))

    @staticmethod
    def of(
        mol: Any,
        settings: Settings,
        period: Supercell,
        density: Floats,
        axes: Indices,
        **options: Any,
    ) -> BlochHamiltonian:
        """That of a density matrix over the supercell `period`, for any k along these axes.

        The `options` are those of a `System`.
        """
        functional = parse_functional(settings.xc, settings.omega)
        reach, limits = reach_of(Basis.from_pyscf(mol), functional), settings.thresholds
        wide = multiple_of_width(period, axes, 2 * reach)
        sampling = Sampling(mol, settings.kpoints, reach, limits.symmetry, wide)
        system = (UnfittedCrystal if settings.is_unfitted else CrystalSystem)(
            sampling,
            settings.aux,
            period,
            thresholds=limits,
            level=settings.grid,
            coarse_level=None,
            **options,
        )
        model = kohn_sham_of(system, functional, settings, (0,) * len(density))
        return BlochHamiltonian(system, model(period.repeated(density, system.supercell)).matrix)

    def matrices(self, fractions: Floats) -> Floats:
        """As (matrix, k, n, n), for k-points in reciprocal cell vectors."""
        return fourier_sum(self.bonds.phases(fractions), self.blocks)

    def solved(self, matrices: Floats) -> tuple[Floats, Floats, OrbitalSpace]:
        """The (spin, k, band) energies, and their orbitals over the functions of a space."""
        space = OrbitalSpace(_AS_GIVEN, *np.linalg.eigh(matrices[0]), self._smallest)
        energies, orbitals = np.linalg.eigh(space.fock(matrices[1:]))
        return energies.reshape(len(matrices) - 1, -1, space.size), orbitals, space

    def in_parts(self, fractions: Floats) -> list[Floats]:
        """So many k-points as one thread should take at a time."""
        step = 1 + min(_NUMBERS_AT_A_TIME // self.blocks.shape[-1] ** 2, 63)
        return np.split(fractions, range(step, len(fractions), step))


_AS_GIVEN = KPoints(Supercell())


def dispersing_axes(mol: Any, mesh: Sequence[int]) -> Indices:
    """Those along which the edges are sought. A long vector with one k-point is taken for flat."""
    cell = mol.crystal.cell
    is_short = np.linalg.norm(cell.vectors, axis=1) < _FLAT_FROM
    return np.array(cell.periodic) & (is_short | (np.array(mesh) > 1))


def roughly(settings: Settings) -> Settings:
    """Those for a Hamiltonian whose `dip` is right within 1 meV, though its levels are not."""
    limits = replace(settings.thresholds, grid_overlap=1e-6)
    return replace(settings, grid=min(settings.grid, 1), thresholds=limits)


def dip(
    hamiltonian: BlochHamiltonian, fractions: Floats, levels: Floats, filled: Indices, axes: Indices
) -> float:
    """How far the gap of the zone lies below that of the (spin, k, band) `levels` at these k.

    Each spin has `filled` bands. The points of high symmetry are tried too, and then each edge is
    followed from the best places, unless the bands touch already.
    """
    size = levels.shape[-1]
    count = next((n for n in (6, 4) if n ** sum(axes) * size**3 < 2 * _SCAN_WORK), 2)
    special = KPoints(Supercell(np.eye(3), np.where(axes, count, 1).tolist())).fractions
    special = special[
        abs((special[:, None] - fractions + 0.5) % 1 - 0.5).max(axis=2).min(axis=1) > 1e-9
    ]

    def around_gap(energies: Floats) -> Floats:
        """As (edge, spin, k), with the valence band upside down."""
        padded = np.pad(
            energies, [(0, 0), (0, 0), (1, 1)], constant_values=(-UNUSED_LEVEL, UNUSED_LEVEL)
        )
        return np.stack(
            [[-of[:, n], of[:, n + 1]] for of, n in zip(padded, filled, strict=True)], 1
        )

    def scan(part: Floats) -> Floats:
        return around_gap(hamiltonian.solved(hamiltonian.matrices(part))[0])

    parts = hamiltonian.in_parts(special) if len(special) else []
    heights = np.concatenate([around_gap(levels), *in_parallel(scan, parts)], axis=2)
    places, starts = np.vstack([fractions, special]), _STARTS if count > 2 else 1
    lowest, on_mesh = heights.min(axis=(1, 2)), heights[..., : len(fractions)].min(axis=(1, 2))
    for edge in range(2 if lowest.sum() > TOUCHING else 0):
        distinct = np.unique(heights[edge].round(5), return_index=True)[1][:starts]
        for spin, point in zip(*np.unravel_index(distinct, heights[edge].shape), strict=True):
            if abs(heights[edge, spin, point]) < UNUSED_LEVEL:
                band = spin, filled[spin] + edge - 1, 2 * edge - 1
                lowest[edge] = min(lowest[edge], _followed(hamiltonian, *band, places[point], axes))
    return float(np.sum(on_mesh - lowest))


def _followed(
    hamiltonian: BlochHamiltonian, spin: int, band: int, sign: int, start: Floats, axes: Indices
) -> float:
    """The least of `sign` times a band's energy, downhill from `start`.

    The search begins a little aside, since a point of high symmetry has no slope.
    """
    from scipy.optimize import minimize

    bonds, blocks = hamiltonian.bonds, hamiltonian.blocks[[0, 1 + spin]]
    to_fractions = bonds.supercell.vectors.T * axes * _STEP / (2 * np.pi)
    seen = []

    def height(step: Floats) -> tuple[float, Floats]:
        phases = bonds.phases((start + step @ to_fractions)[None])
        energies, orbitals, space = hamiltonian.solved(fourier_sum(phases, blocks))
        energy, orbital = energies[0, 0, band], space.coefficients(orbitals[..., [band]])[0, 0]
        applied = (blocks @ np.hstack([orbital.real, orbital.imag])).view(complex)
        overlap, fock = (adjoint(orbital) @ applied)[..., 0, 0]
        by_cell = (np.dot([1, 1j], phases) * (fock - energy * overlap)).imag
        seen.append(sign * energy)
        return seen[-1] / _FALL, -2 * np.pi * sign / _FALL * to_fractions @ (by_cell @ bonds.cells)

    limits = {"maxfun": _MOST_LOOKS, "maxls": 10, "ftol": 0.0, "gtol": 0.02}
    minimize(height, _ASIDE, jac=True, method="L-BFGS-B", options=limits)
    return min(seen)
