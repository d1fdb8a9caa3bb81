"""Errors against PySCF with exact integrals, in def2-SVP."""

import argparse
from collections.abc import Iterator

import numpy as np
from ase import units
from ase.collections import g2, s22
from ase.data import s22 as s22_data
from pyscf import dft

import lridft
from benchmarks.harness import all_threads, print_table

KCAL = units.Hartree / (units.kcal / units.mol)
DIMERS = (
    "Ammonia_dimer",
    "Water_dimer",
    "Formic_acid_dimer",
    "Formamide_dimer",
    "Methane_dimer",
    "Ethene-ethyne_complex",
)


def exact_from(result: lridft.Result) -> float:
    """PySCF's minimum next to ours, so that degenerate orbitals are filled alike."""
    mean_field = dft.KS(result.mol, xc=result.settings.xc)
    return mean_field.kernel(result.density_matrix)


def g2_set(names: list[str]) -> None:
    """All of ASE's G2 molecules and atoms with PBE."""
    rows, notes = [], []
    for name in names or g2.names:
        try:
            result = lridft.run(g2[name])
        except lridft.ConvergenceError as error:
            result = error.result
        default = dft.KS(result.mol, xc="pbe").run()
        reference = exact_from(result) if result.multiplicity > 1 else default.e_tot
        if not (result.converged and default.converged) or abs(default.e_tot - reference) > 5e-5:
            gap = f"{1e6 * (result.energy - default.e_tot):+.0f}"
            notes.append([name, result.converged, default.converged, gap])
        error = 1e6 * abs(result.energy - reference)
        rows.append(
            (
                name,
                result.multiplicity > 1,
                error,
                error / max(result.mol.natm, 3),
                len(result.history),
            )
        )
    table = []
    for label, is_open in (("closed shell", False), ("open shell", True)):
        if selected := [row for row in rows if row[1] == is_open]:
            errors, per_atom, cycles = np.array([row[2:] for row in selected]).T
            worst = [
                f"{values.max():.1f} ({selected[values.argmax()][0]})"
                for values in (errors, per_atom)
            ]
            table.append(
                [label, len(selected), errors.mean(), *worst, cycles.mean(), int(cycles.max())]
            )
    header = ["G2", "count", "mean / µHa", "worst", "worst per atom", "mean cycles", "most"]
    print_table("Energies", header, table)
    print_table(
        "Not converged, or in another state", ["name", "ours", "PySCF", "ours - PySCF / µHa"], notes
    )


def interaction_energies(names: list[str]) -> None:
    """S22 dimers with PBE, against their monomers at the same geometry."""

    def rows() -> Iterator[list]:
        for name in names or DIMERS:
            split = s22_data.get_number_of_dimer_atoms(name)[0]
            results = [
                lridft.run(part) for part in (s22[name], s22[name][:split], s22[name][split:])
            ]
            ours, exact = (
                KCAL * np.array([[r.energy, exact_from(r)] for r in results]).T @ [1, -1, -1]
            )
            yield [name, f"{ours:.4f}", f"{exact:.4f}", f"{ours - exact:+.4f}"]

    print_table(
        "Interaction energies in kcal/mol", ["dimer", "ours", "PySCF", "difference"], rows()
    )


def local_exchange(names: list[str]) -> None:
    """What `exchange="local"` costs in B3LYP, on total and on interaction energies."""

    def rows() -> Iterator[list]:
        for name in names or DIMERS[:3]:
            split = s22_data.get_number_of_dimer_atoms(name)[0]
            errors = [
                lridft.run(part, xc="b3lyp", exchange="local").energy
                - lridft.run(part, xc="b3lyp").energy
                for part in (s22[name], s22[name][:split], s22[name][split:])
            ]
            yield [name, f"{1e3 * errors[0]:+.2f}", f"{KCAL * np.dot(errors, [1, -1, -1]):+.3f}"]

    print_table(
        "Errors of local exchange", ["dimer", "total / mHa", "interaction / (kcal/mol)"], rows()
    )


PARTS = {
    "g2": g2_set,
    "s22": interaction_energies,
    "local-exchange": local_exchange,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("names", nargs="*", help="only these members of the set")
    parser.add_argument("--threads", type=int, default=2)
    arguments = parser.parse_args()
    with all_threads(arguments.threads):
        PARTS[arguments.part](arguments.names)
