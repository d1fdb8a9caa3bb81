"""What rests on the forces, in PBE/def2-SVP: minima, dynamics and a smooth surface."""

import argparse

import numpy as np
from ase import units
from ase.collections import g2, s22
from ase.md.verlet import VelocityVerlet
from pyscf import dft
from pyscf.geomopt import geometric_solver
from scipy.spatial.distance import pdist

import lridft
from benchmarks.harness import all_threads, print_table
from lri.interaction import multipole_range
from lri.pairs.screening import overlap_range
from scf.inputs import build_molecule
from scf.model import System


def minima() -> None:
    """Our optimised geometries against those of PySCF with geomeTRIC."""
    rows = []
    for name in ("H2O", "CH3CH2OH"):
        gradients = (
            dft.RKS(build_molecule(g2[name]), xc="pbe").nuc_grad_method().set(grid_response=True)
        )
        both = lridft.optimize(g2[name]).mol, geometric_solver.optimize(gradients)
        ours, theirs = (pdist(mol.atom_coords(unit="angstrom")) for mol in both)
        rows.append([name, f"{abs(ours - theirs).max():.1e}"])
    print_table("Minima", ["molecule", "largest difference of a distance / Å"], rows)


def dynamics() -> None:
    """200 steps of 0.5 fs at constant energy for the water dimer, from velocities of 300 K."""
    atoms, step, states = s22["Water_dimer"], 0.5 * units.fs, []
    masses = atoms.get_masses()[:, None]
    random = np.random.default_rng(0)
    atoms.set_momenta(np.sqrt(300 * units.kB * masses) * random.normal(size=(len(atoms), 3)))
    atoms.calc = lridft.Calculator(forces=True)
    integrator = VelocityVerlet(atoms, step)
    quantities = atoms.get_total_energy, atoms.get_velocities, atoms.get_forces
    integrator.attach(lambda: states.append([get() for get in quantities]))
    integrator.run(200)
    total, velocities, forces = map(np.array, zip(*states, strict=True))
    # Verlet's steps make the energy oscillate. What they conserve differs from it at order step².
    curvature = -velocities * np.gradient(forces, step, axis=0)
    shadow = total + step**2 * np.sum(curvature / 12 - forces**2 / masses / 24, axis=(1, 2))
    rows = []
    for name, values in (("total energy", total), ("without Verlet's oscillation", shadow[1:-1])):
        micro = 1e6 * (values - values[0]) / units.Hartree
        drift = np.polyfit(np.linspace(0, 1, len(micro)), micro, 1)[0]
        rows.append([name, f"{drift:+.2f}", micro.std()])
    print_table("100 fs of dynamics, µHa", ["", "drift", "standard deviation"], rows)


def smoothness() -> None:
    """The energy on both sides of each threshold, as two waters go from 2.5 to 15 Å apart."""
    mol = build_molecule(s22["Water_dimer"])
    centres, system = mol.atom_coords(), System(mol)
    start = np.linalg.norm(centres[3] - centres[0])
    axis = (centres[3] - centres[0]) / start

    def energy(gap: float) -> float:
        shifted = centres + np.outer(np.arange(6) >= 3, (gap - start) * axis)
        return lridft.run(mol.set_geom_(shifted, unit="bohr", inplace=False), tolerance=1e-7).energy

    orbital, aux, rows = system.basis.atoms, system.fit.auxiliary.atoms, []
    for label, reach in {
        "pair list": lambda a, b: overlap_range(
            orbital[a], orbital[b], system.thresholds.pair_overlap
        ),
        "far field": lambda a, b: multipole_range(aux[a], aux[b], system.thresholds.far_field),
    }.items():
        gaps = set()
        for a, b in np.ndindex(3, 3):
            along = (between := centres[3 + b] - centres[a]) @ axis
            gaps.add(start - along + np.sqrt(reach(a, 3 + b) ** 2 - between @ between + along**2))
        steps = [energy(gap + 1e-8) - energy(gap - 1e-8) for gap in gaps]
        rows.append([label, len(steps), f"{np.abs(steps).max():.0e}"])
    # The grid's blocks cross thresholds all the time, which shows as noise about a polynomial.
    offsets, noise = np.linspace(-0.01, 0.01, 9), []
    for middle in np.array([2.5, 4, 7, 15]) / units.Bohr:
        values = np.array([energy(middle + offset) for offset in offsets])
        noise.append(abs(values - np.polynomial.Polynomial.fit(offsets, values, 4)(offsets)).max())
    rows.append(["grid screening", len(noise), f"{max(noise):.0e}"])
    print_table("Steps in the energy", ["threshold", "places", "largest / hartree"], rows)


PARTS = {part.__name__: part for part in (minima, dynamics, smoothness)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--threads", type=int, default=2)
    arguments = parser.parse_args()
    with all_threads(arguments.threads):
        PARTS[arguments.part]()
