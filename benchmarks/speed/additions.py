"""What 10,000 point charges add to a run, and the share of ωB97X-3c's core potentials."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import lridft
from benchmarks.harness import machine, print_table
from benchmarks.molecules import CAFFEINE_SIZED, as_file, by_name
from benchmarks.speed.processes import ours
from integrals.machinery.ranks import ALONE
from scf.terms.ecp import CorePotentials

WATER = np.array([[0, 0, 0], [0.757, 0.586, 0], [-0.757, 0.586, 0]])


def charges(name: str) -> None:
    """Randomly turned waters with the charges of TIP3P, from 3.2 Å around the molecule."""
    places = by_name(name).positions
    sites = 3.1 * (np.indices((31,) * 3).reshape(3, -1).T - 15) + places.mean(axis=0)
    gaps = KDTree(places).query(sites)[0]
    sites = sites[np.argsort(np.where(gaps > 3.2, gaps, np.inf))[:3334]]
    points = sites[:, None] + WATER @ Rotation.random(len(sites), 0).as_matrix()
    table = np.column_stack([points.reshape(-1, 3), np.tile([-0.834, 0.417, 0.417], len(sites))])
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(listed := Path(folder, "charges"), table)
        flags = "--point-charges", str(listed)
        # The first run compiles the kernels if need be.
        runs = [ours(as_file(name, Path(folder)), *options) for options in (flags, (), flags)][1:]
    row = [len(table), runs[0].seconds, runs[1].seconds, f"{runs[1].seconds / runs[0].seconds:.2f}"]
    print_table(machine(), ["charges", "without / s", "with / s", "ratio"], [row])


def cores(name: str) -> None:
    """The matrix and the gradient of the ECPs, beside the SCF and the forces."""
    result = lridft.run(by_name(name), xc="wb97x-3c", forces=True)
    potentials = CorePotentials(result.mol, lridft.integrals.Basis.from_pyscf(result.mol), ALONE)
    forces, rows = result.timings["forces"], []
    for part, whole, call in (
        ("SCF", result.timings["total"] - forces, potentials.matrix),
        ("forces", forces, lambda: potentials.gradient(result.density_matrix)),
    ):
        start = time.perf_counter()
        call()
        rows.append(
            [part, whole, (elapsed := time.perf_counter() - start), f"{elapsed / whole:.1%}"]
        )
    print_table(machine(), ["part", "s", "ECPs / s", "share"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["charges", "cores"])
    parser.add_argument("molecule", nargs="?", default=CAFFEINE_SIZED)
    arguments = parser.parse_args()
    {"charges": charges, "cores": cores}[arguments.part](arguments.molecule)
