"""From a crystal, or its result, to its bands and their gap."""

from __future__ import annotations

import logging
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from integrals import Basis
from integrals.arrays import Floats
from integrals.basis import BOHR_IN_ANGSTROM
from scf.errors import InputError
from scf.inputs.cell import check_crystal
from scf.resources import thread_limits
from scf.result import Result
from scf.tasks.bands.density_of_states import density_of_states
from scf.tasks.bands.hamiltonian import Hamiltonian
from scf.tasks.bands.path import Path, path_in
from scf.tasks.job import Job
from scf.tasks.single_point.driver import solve

log = logging.getLogger(__name__)

_ALIKE = 1e-3  # for the density matrices of two atoms

_SAME_GAP = 4e-5  # hartree: 1 meV


class Edges(NamedTuple):
    """The top of the valence bands and the bottom of the conduction bands, and their k-points."""

    valence: float
    conduction: float
    valence_at: int
    conduction_at: int
    direct_gap: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Bands:
    """The bands of a crystal along a path, and its density of states. Energies are in hartree.

    Attributes:
        result: the calculation on the mesh.
        band_cell: the cell whose bands these are, as rows in bohr. As a rule it is primitive.
        band_kpoints: (k, 3), in the reciprocal vectors of that cell.
        band_energies: (spin, k, band). A closed shell has one spin.
        path: its letters, with a comma for a jump.
        distances: of each k-point along the path, in Å⁻¹.
        ticks: the distance and the letter of each corner.
        dos_energies, dos: the density of states per hartree and `band_cell`: for each element, a
            row for each spin. That of a closed shell counts both.
    """

    result: Result
    band_cell: Floats = field(repr=False)
    band_kpoints: Floats = field(repr=False)
    band_energies: Floats = field(repr=False)
    path: str
    distances: Floats = field(repr=False)
    ticks: tuple[tuple[float, str], ...] = field(repr=False)
    dos_energies: Floats = field(repr=False)
    dos: dict[str, Floats] = field(repr=False)

    @cached_property
    def edges(self) -> Edges | None:
        """Those along the path. None for a metal, and if the basis has no empty band."""
        result, bands = self.result, self.band_energies
        cells = round(abs(np.linalg.det(result.supercell.vectors) / np.linalg.det(self.band_cell)))
        counts, rest = np.divmod(np.atleast_1d(result.filled[..., 0, :].sum(axis=-1)), cells)
        if not result.band_gap or rest.any():
            return None
        padded = np.pad(bands, [(0, 0), (0, 0), (1, 1)], constant_values=(-np.inf, np.inf))
        valence = np.max([of_spin[:, n] for of_spin, n in zip(padded, counts, strict=True)], axis=0)
        empty = np.min(
            [of_spin[:, n + 1] for of_spin, n in zip(padded, counts, strict=True)], axis=0
        )
        places = int(valence.argmax()), int(empty.argmin())
        found = Edges(
            float(valence.max()), float(empty.min()), *places, float((empty - valence).min())
        )
        return found if found.valence + _SAME_GAP < found.conduction < np.inf else None

    @property
    def band_gap(self) -> float | None:
        """That of the whole zone: zero for a metal, and None if the basis has no empty band."""
        if self.result.band_gap is None:
            return None
        edges = self.edges
        return min(edges.conduction - edges.valence, self.result.band_gap) if edges else 0.0

    @property
    def is_direct(self) -> bool | None:
        """Whether both edges lie at one k-point. None if there is no gap."""
        edges = self.edges
        return edges and edges.direct_gap < (self.band_gap or 0.0) + _SAME_GAP

    def place_of(self, point: int) -> str:
        """A point of the path in words: `G`, or `0.84 of the way from G to X`."""
        distance = self.distances[point]
        for (start, first), (end, second) in zip(self.ticks, self.ticks[1:], strict=False):
            if start + 1e-9 < distance < end - 1e-9:
                return (
                    f"{(distance - start) / (end - start):.2f} of the way from {first} to {second}"
                )
        here = [letter for at, letter in self.ticks if abs(at - distance) <= 1e-9]
        return here[-1] if point and self.distances[point - 1] == distance else here[0]

    def summary(self) -> dict[str, Any]:
        """What `lridft bands --json` prints."""
        lists = ("band_kpoints", "band_energies", "dos_energies")
        return (
            self.result.summary()
            | {name: getattr(self, name).tolist() for name in lists}
            | {
                "band_cell": (self.band_cell * BOHR_IN_ANGSTROM).tolist(),
                "path": self.path,
                "band_gap": self.band_gap,
                "direct_gap": self.edges and self.edges.direct_gap,
                "is_direct": self.is_direct,
                "dos": {name: values.tolist() for name, values in self.dos.items()},
            }
        )

    def write_plot(self, path: str | PathLike[str]) -> None:
        """Draw the bands beside the density of states."""
        from scf.exports.plots import write_bands

        write_bands(path, self)


def bands(
    crystal: Any,
    path: str | None = None,
    *,
    points: int = 200,
    whole_cell: bool = False,
    comm: Any = None,
    **options: Any,
) -> Bands:
    """The band structure, the gap and the density of states, from a density converged on a mesh.

    Args:
        crystal: what `run` takes. A result is used as it is, unless options change its method.
        path: ASE's letters, such as `GXWL,GK`. By default the standard path of the lattice.
        points: about so many k-points along it.
        whole_cell: give the bands of the cell as it is, even if the crystal has a smaller one.
        comm, options: those of `run`.

    Raises:
        InputError, ConvergenceError: as for `run`.
    """
    job = Job.of(crystal, options, comm)
    mol = job.mol
    check_crystal(mol, "bands")
    route = path_in(mol, path, points, whole_cell)
    if job.done and not job.done.converged:
        raise InputError("bands need a converged result, and this one is not")
    result = job.done or job.journal.once("the-SCF", lambda: solve(job.going_on())[0], job.ranks)
    job.checkpoints.write(result := job.on_this_machine(result))
    job.finished(result)
    if not _has_translations(result, route):
        log.warning("The density lacks the primitive cell's translations. The whole cell is used.")
        route = path_in(mol, path, points, whole_cell=True)
    if (size := len(np.unique(route.sites))) < mol.natm:
        log.info("The bands are those of the primitive cell of %d atom(s) (--whole-cell).", size)
    with thread_limits(job.settings.threads, mol.nao):
        hamiltonian = Hamiltonian(result, route.sites, job.ranks)
        result = replace(result, hamiltonian=hamiltonian.whole)
        energies = hamiltonian(route.waves, with_shares=False)[0]
        states = density_of_states(mol, hamiltonian, route, result.fermi_level or 0.0)
    distances, ticks = route.axis()
    return Bands(
        result=result,
        band_cell=route.cell.vectors,
        band_kpoints=route.in_ase.kpts,
        band_energies=energies[..., np.isfinite(energies).all(axis=(0, 1))],
        path=route.in_ase.path,
        distances=distances,
        ticks=ticks,
        dos_energies=states.energies,
        dos=states.by_element,
    )


def _has_translations(result: Result, path: Path) -> bool:
    """Whether the density has the primitive cell too. At Γ alone it is free to lose that."""
    slices, density = Basis.from_pyscf(result.mol).slices, result.density_matrix
    blocks = [density[..., functions, functions] for functions in slices]
    pairs = zip(blocks, path.sites, strict=True)
    return all(np.allclose(block, blocks[site], 0, _ALIKE) for block, site in pairs)
