"""How parts grow with size in def2-SVP: the Coulomb maps of the fit, or exact exchange."""

import argparse
import time
import tracemalloc
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path

import numpy as np
from pyscf import gto

import integrals
import lri
from benchmarks.harness import all_threads, machine, print_table
from benchmarks.molecules import by_name
from integrals.point_potentials import TILE, CoulombOperator, PointPotentials
from scf.model import grids
from scf.terms.exchange.seminumerical import GridExchange, Screening
from scf.terms.grid import MolecularGrid
from scf.thresholds import DEFAULT_THRESHOLDS as LIMITS

ITERATIONS = 15


def coulomb(basis: integrals.Basis, density: np.ndarray, iterations: int) -> None:
    """The set-up, and the maps of a whole SCF."""
    fit = lri.LocalFit(basis, threshold=LIMITS.pair_overlap)
    interaction = lri.CoulombInteraction(fit.auxiliary, LIMITS.far_field)
    for _ in range(iterations):
        fit.matrix(interaction(fit.coefficients(density)))


def exchange(basis: integrals.Basis, density: np.ndarray, iterations: int) -> None:
    """One build on the fine grid."""
    _on_grid(basis)(density[None])


@lru_cache(maxsize=1)
def _on_grid(basis: integrals.Basis) -> GridExchange:
    mol = gto.M(atom=list(zip(basis.symbols, basis.centres, strict=True)), unit="bohr")
    grid = MolecularGrid(mol, basis, grids.EXCHANGE, LIMITS.exchange_overlap, tile=TILE)
    potentials = PointPotentials(basis, CoulombOperator(1.0, 0.0, 0.0), LIMITS.exchange_product)
    return GridExchange(grid, potentials, Screening(LIMITS.exchange_matrix, LIMITS.exchange_energy))


def measure(name: str, work: Callable[..., None], repeats: int) -> tuple[int, float, float]:
    """Atoms, the best time, and the peak of allocated memory in MB."""
    atoms = by_name(name)
    basis = integrals.Basis.from_name(
        "def2-svp", atoms.get_chemical_symbols(), atoms.positions, unit="angstrom"
    )
    # An insulator's density matrix falls by about a factor of e per bohr.
    centres = np.repeat(basis.centres, np.diff(basis.offsets), axis=0)
    density = np.exp(-np.linalg.norm(centres[:, None] - centres, axis=2))
    tracemalloc.start()
    work(basis, density, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work(basis, density, ITERATIONS)
        times.append(time.perf_counter() - start)
    return len(atoms), min(times), peak / 1e6


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("molecules", nargs="*", help="one series, by name or as xyz files")
    parser.add_argument("--exchange", action="store_true")
    parser.add_argument("--repeats", type=int, default=2)
    arguments = parser.parse_args()
    defaults = [
        [f"water-{n}" for n in (32, 47, 76, 100)],
        [f"alkane-{n}" for n in (9, 20, 50, 100)],
    ]
    work = exchange if arguments.exchange else coulomb
    with all_threads(2):
        for series in [arguments.molecules] if arguments.molecules else defaults:
            measure(series[0], work, 1)
            rows = np.array([measure(name, work, arguments.repeats) for name in series])
            slopes = np.log(rows[-1, 1:] / rows[0, 1:]) / np.log(rows[-1, 0] / rows[0, 0])
            table = [
                [Path(name).stem, int(row[0]), *row[1:]]
                for name, row in zip(series, rows, strict=True)
            ]
            table.append(["exponent, first to last", "", *(f"{slope:.2f}" for slope in slopes)])
            print_table(machine(), ["molecule", "atoms", "s", "MB"], table)


if __name__ == "__main__":
    main()
