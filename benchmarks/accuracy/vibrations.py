"""Frequencies and free energies in def2-SVP: against PySCF's Hessian, and against a finer grid."""

import argparse
import logging
from collections.abc import Iterator

import numpy as np
from ase.collections import g2, s22
from pyscf import dft
from pyscf.hessian import thermo

import lridft
from benchmarks.harness import all_threads, print_table

FINEST = 7
SOFT = {name: g2[name] for name in ("CH3OH", "C2H6", "CH3COCH3")} | {
    "water dimer": s22["Water_dimer"]
}


def hessians(functionals: list[str]) -> None:
    """Ours on grid level 3 at its minimum, against PySCF's analytic Hessian on grid level 5."""

    def rows() -> Iterator[list]:
        for name, xc in [(name, xc) for name in ("H2CO", "HCO") for xc in functionals]:
            ours = lridft.optimize(g2[name], xc=xc, grid=3, frequencies=True)
            peer = dft.KS(ours.mol, xc=xc).set(conv_tol=1e-11)
            peer.grids.level = 5
            peer.kernel(ours.density_matrix)
            modes = thermo.harmonic_analysis(peer.mol, peer.Hessian().kernel())
            state = thermo.thermo(peer, modes["freq_au"])
            # PySCF often misses a symmetry that an optimisation has left inexact.
            missed = np.log(ours.thermochemistry().symmetry_number / state["sym_number"][0])
            gibbs = state["G_tot"][0] + missed * 298.15 / 315775
            gaps = 1e6 * (ours.enthalpy - state["H_tot"][0]), 1e6 * (ours.gibbs_energy - gibbs)
            worst = abs(ours.frequencies - modes["freq_wavenumber"]).max()
            yield [f"{name}, {xc}", worst, *(f"{gap:+.1f}" for gap in gaps)]

    print_table("Against PySCF", ["case", "worst mode / cm⁻¹", "H / µHa", "G / µHa"], rows())


def grids(functionals: list[str]) -> None:
    """Soft modes where the forces vanish, with the molecule turned off the grid's axes."""

    def rows() -> Iterator[list]:
        for name, xc in [(name, xc) for xc in functionals for name in SOFT]:
            atoms = SOFT[name].copy()
            atoms.euler_rotate(20, 35, 50)
            mol = lridft.optimize(atoms, xc=xc, grid=5, keep_symmetry=True).mol
            best, cells = lridft.frequencies(mol, xc=xc, grid=FINEST), []
            for level in (3, 4, 5):
                on_level = lridft.frequencies(mol, xc=xc, grid=level)
                worst = abs(on_level.frequencies - best.frequencies).max()
                thermal = [r.gibbs_energy - r.energy for r in (on_level, best)]
                cells.append(f"{worst:.1f} / {1e6 * (thermal[0] - thermal[1]):+.0f}")
            yield [f"{name}, {xc}", best.frequencies[0], *cells]

    title = f"Against grid level {FINEST}: worst mode in cm⁻¹ / G less the energy in µHa"
    print_table(title, ["case", "lowest mode", "level 3", "4", "5"], rows())


PARTS = {"hessians": (hessians, ["pbe", "b3lyp"]), "grids": (grids, ["pbe", "r2scan"])}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("functionals", nargs="*")
    parser.add_argument("--threads", type=int, default=2)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    part, usual = PARTS[arguments.part]
    with all_threads(arguments.threads):
        part(arguments.functionals or usual)
