"""The integrals with a third centre, lattice sums and sparse matrices."""

import resource
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from ase.build import bulk
from pyscf import df, gto
from pyscf.pbc import gto as periodic

import integrals
from benchmarks.engine.cases import hundred_atoms
from benchmarks.engine.timing import best_times, check
from benchmarks.harness import peak_gigabytes, print_table

_HEADER = ["case", "functions", "ours", "libcint", "ratio"]


def _row(name: str, size: int, ours: Any, theirs: Any) -> list[Any]:
    check(ours(), np.asarray(theirs()))
    times = [1e3 * seconds for seconds in best_times([ours, theirs], 0.2)]
    return [name, size, *times, times[1] / times[0]]


def _operator_rows() -> Iterator[list[Any]]:
    for basis in ("def2-svp", "cc-pvtz"):
        mol, small = (gto.M(atom=hundred_atoms()[:count], basis=basis) for count in (100, 10))
        nuclei, aux = (mol.atom_coords(), -mol.atom_charges()), df.make_auxmol(small, "weigend")
        points = np.random.default_rng(0).normal(0, 4, (500, 3))
        density = np.linalg.inv(small.intor("int1e_ovlp") + np.eye(small.nao))

        def on_points(small: Any = small, points: Any = points, density: Any = density) -> Any:
            return np.einsum(
                "gab,ab->g", small.intor("int1e_grids", grids=points, hermi=1), density
            )

        cases = {
            "nuclear attraction": (
                mol,
                partial(integrals.charge_potential, mol, *nuclei),
                partial(mol.intor, "int1e_nuc", hermi=1),
            ),
            "dipole": (
                mol,
                partial(integrals.multipole, mol, order=1),
                partial(mol.intor, "int1e_r", hermi=1),
            ),
            "quadrupole": (
                mol,
                partial(integrals.multipole, mol, order=2),
                partial(mol.intor, "int1e_rr", hermi=1),
            ),
            "potential at 500 points": (
                small,
                partial(integrals.density_potential, small, density, points),
                on_points,
            ),
            "three-centre overlap": (
                small,
                partial(integrals.three_centre_overlap, small, small, aux),
                partial(df.incore.aux_e2, small, aux, "int3c1e"),
            ),
        }
        for name, (molecule, ours, theirs) in cases.items():
            yield _row(f"{basis} {name}", molecule.nao, ours, theirs)


def print_operators() -> None:
    """Whole matrices of ten acetone molecules, or of one where there is a third index."""
    print_table("Operators with a third centre, ms", _HEADER, _operator_rows())


def _crystal_rows() -> Iterator[list[Any]]:
    crystals = {
        "Si2": (bulk("Si"), "gth-dzvp", 4),
        "C8": (bulk("C", cubic=True), "gth-tzv2p", 3),
        "Mg4O4": (bulk("MgO", "rocksalt", 4.21, cubic=True), "def2-svp", 3),
    }
    for name, (atoms, basis, mesh) in crystals.items():
        listed = list(zip(atoms.symbols, atoms.positions, strict=True))
        cell = periodic.M(atom=listed, a=atoms.cell.array, basis=basis, precision=1e-12)
        options = {"lattice": cell.lattice_vectors(), "kpoints": cell.make_kpts([mesh] * 3)}
        for function, intor in [
            (integrals.overlap, "int1e_ovlp"),
            (integrals.kinetic, "int1e_kin"),
        ]:
            theirs = partial(cell.pbc_intor, intor, hermi=1, kpts=options["kpoints"])
            label = f"{name} {basis} {function.__name__}, {mesh**3} k-points"
            yield _row(label, cell.nao, partial(function, cell, **options), theirs)


def print_crystals() -> None:
    """Beside `pbc_intor`, both at a precision of 1e-12."""
    print_table("Lattice sums, ms", _HEADER, _crystal_rows())


def print_sparse() -> None:
    """Cubes of water at the density of the liquid. The peak is that of the process so far."""
    rows, water = [], np.array([[0, 0, 0], [0.76, 0.59, 0], [-0.76, 0.59, 0]])
    for count in (10, 1000, 10_000):
        side = int(np.ceil(count ** (1 / 3) - 1e-9))
        sites = 3.1 * np.indices((side,) * 3).reshape(3, -1).T[:count]
        places = (sites[:, None] + water).reshape(-1, 3)
        basis = integrals.Basis.from_name("def2-svp", list("OHH" * count), places, unit="angstrom")
        start = time.perf_counter()
        entries = integrals.overlap(basis, sparse=True).nnz
        peak = peak_gigabytes(resource.getrusage(resource.RUSAGE_SELF))
        rows.append([3 * count, f"{entries:,}", time.perf_counter() - start, peak])
    print_table("Sparse overlap of water in def2-SVP", ["atoms", "entries", "s", "GB"], rows[1:])
