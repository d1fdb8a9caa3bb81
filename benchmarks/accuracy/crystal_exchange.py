"""HSE06's exchange energy of a crystal by both routes: the grid, and the pair fits with erfc.

Both are given the converged PBE density, and are held against a denser grid. The time of the local
route is that of its energy alone, which is less than its matrix would take.
"""

import argparse
import itertools
import time
from collections.abc import Iterator

import numpy as np
from ase.build import bulk

import integrals
import lridft
from benchmarks.harness import machine, print_table
from integrals.periodic import Supercell
from lri import LocalFit
from scf.model.hybrid import EXCHANGE

CRYSTALS = {
    "silicon": bulk("Si", a=5.431),
    "diamond": bulk("C", a=3.567),
    "LiH": bulk("LiH", "rocksalt", a=4.08),
}
SHARE, OMEGA = 0.25, 0.11


def on_grid(name: str, result: lridft.Result, level: int) -> float:
    """With the exchange grid that goes with this level."""
    model = lridft.kohn_sham(CRYSTALS[name], xc="hse06", kpoints=result.kpoints, grid=level)
    return model.approximated[EXCHANGE].fine(result.density_matrix[None]).energy


def fitted(result: lridft.Result, aux: str) -> float:
    """With the products ab of two atoms expanded in their auxiliary functions P."""
    cell: Supercell = result.supercell
    fit = LocalFit(result.mol, aux, threshold=1e-6, supercell=cell)
    basis, functions, n = fit.basis, fit.auxiliary, fit.basis.size
    blocks = np.zeros((cell.size, functions.size, n, n))  # P and a on one atom, b in any cell
    for batch in fit._batches:
        for a, b, shift, tensor in zip(*batch.pairs, batch.dense(), strict=True):
            split = functions.atoms[a].size
            ahead, behind = cell.classes(np.array([shift, -shift]))
            on_a = tensor[..., :split].transpose(2, 0, 1) / (1 + batch.layout.on_site)
            blocks[ahead, functions.slices[a], basis.slices[a], basis.slices[b]] += on_a
            if not batch.layout.on_site:
                on_b = tensor[..., split:].transpose(2, 1, 0)
                blocks[behind, functions.slices[b], basis.slices[b], basis.slices[a]] += on_b
    phases = np.exp(2j * np.pi * (cell.cells / cell.mesh) @ cell.cells.T)
    tensors = np.tensordot(phases, blocks, 1)
    density = np.tensordot(phases, result.density_matrix.reshape(n, -1, n), (1, 1))
    values, vectors = np.linalg.eigh(density)
    filled = (vectors * np.sqrt(values.clip(0))[:, None])[..., -result.mol.nelectron // 2 :]
    waves = 2 * np.pi * (cell.cells / cell.mesh) @ np.linalg.inv(cell.vectors).T
    metric = integrals.erfc_coulomb(functions, omega=OMEGA, lattice=cell.vectors, kpoints=waves)
    halves, energy = tensors @ filled[:, None], 0.0
    for k, q in itertools.product(range(cell.size), repeat=2):
        pairs = filled[k].conj().T @ halves[q] + (filled[q].conj().T @ halves[k]).conj().mT
        pairs = pairs.reshape(functions.size, -1)
        between = cell.classes((cell.cells[q] - cell.cells[k])[None])[0]
        energy += np.vdot(pairs, metric[between] @ pairs).real
    return -0.25 * SHARE * energy / cell.size**2


def rows(names: list[str], count: int) -> Iterator[list[object]]:
    """Each route's error and time."""
    for name in names:
        result = lridft.run(CRYSTALS[name], kpoints=(count,) * 3)
        exact = on_grid(name, result, 5)
        routes = [("grid", on_grid, (name, result, 3))]
        routes += [(f"local, {aux}", fitted, (result, aux)) for aux in ("coarse", "normal", "fine")]
        for route, energy_of, arguments in routes:
            start = time.perf_counter()
            error = 1e6 * (energy_of(*arguments) - exact) / result.mol.natm
            yield [name, route, f"{error:+.1f}", time.perf_counter() - start]


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("crystals", nargs="*", default=["silicon"], help=", ".join(CRYSTALS))
    parser.add_argument("--mesh", type=int, default=3, help="k-points along each vector")
    arguments = parser.parse_args()
    header = ["crystal", "route", "error / µHa per atom", "s"]
    print_table(machine(), header, rows(arguments.crystals, arguments.mesh))


if __name__ == "__main__":
    main()
