"""A calculation as text for people."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from scf.cli.terminal import say
from scf.units import EV_PER_HARTREE

if TYPE_CHECKING:
    from scf.result import Iteration, Result
    from scf.settings import Settings

_FRONTIER = 5  # the orbitals that are listed on each side of the gap
_LEAST_ORDER = 0.1  # of a bond that is listed


def show_start(title: str, mol: Any, settings: Settings, provenance: dict[str, Any]) -> None:
    """What is about to be computed."""
    from scf.inputs.cell import crystal_of
    from scf.inputs.electrons import has_free_spin
    from scf.inputs.functionals import variant
    from scf.inputs.surroundings import facts_of, in_words

    state = f"charge {mol.charge}" + f", multiplicity {abs(mol.spin) + 1}" * (
        not has_free_spin(mol)
    )
    if crystal := crystal_of(mol):
        kind = ("wire", "slab", "crystal")[sum(crystal.cell.periodic) - 1]
        state = f"multiplicity {abs(mol.spin) + 1}, " * crystal.fixed_spin
        state += f"in the cell of a {kind}"
        state += f"; k-points {_counts(settings.kpoints)}" if settings.kpoints else ""
    basis, pseudo, aux, version = (provenance[key] for key in ("basis", "pseudo", "aux", "version"))
    method = f"{settings.xc}/{basis} ({mol.nao} functions)" + f" with {pseudo}" * bool(pseudo)
    method += " with scalar X2C" * settings.x2c
    say(title)
    say(f"  {mol.natm} atoms, {mol.nelectron} electrons, {state}")
    say(
        f"  {method}, auxiliary set {aux}, grid {settings.grid}"
        + f", lridft {version}" * bool(version)
    )
    if facts_of(settings):
        say(f"  {in_words(settings)}")
    if remark := variant(settings.xc):
        say(f"  {remark}")


def charges_of(result: Result) -> dict[str, Any]:
    """What `--charges` adds to the JSON."""
    charges = {"mulliken": result.mulliken_charges(), "lowdin": result.lowdin_charges()}
    return {
        f"{name}_charges": None if math.isnan(q[0]) else q.tolist() for name, q in charges.items()
    }


def show_method(title: str, result: Result) -> None:
    """The same for what has been computed."""
    show_start(title, result.mol, result.settings, result.provenance)


@dataclass
class Table:
    """One line for each calculation of a task, below the method of the first and a heading."""

    title: str
    heading: str
    has_begun: bool = False

    def add(self, result: Result, line: str) -> None:
        """Print the line of this result."""
        if not self.has_begun:
            show_method(self.title, result)
            say()
            say(self.heading)
        self.has_begun = True
        say(line)


def show_iteration(step: Iteration) -> None:
    """One line of the iteration table."""
    if step.cycle == 1:
        say()
        say(f"{'cycle':>7} {'energy / hartree':>20} {'residual':>10} {'model':>6} {'time / s':>9}")
    model = "fine" if step.fine else "cheap"
    say(f"{step.cycle:7d} {step.energy:20.9f} {step.residual:10.1e} {model:>6} {step.seconds:9.1f}")


def show_result(result: Result, with_charges: bool = False) -> None:
    """The energy by parts and the properties. Of a failed run, only the energy, marked as such."""
    say()
    if not result.converged:
        say(f"NOT CONVERGED. The last energy was {result.energy:.9f} hartree.")
        return
    for name, value in result.energies.items():
        show_row(name.replace("_", " ").replace("exchange corr", "exchange-corr"), f"{value:18.9f}")
    remark = " (local exchange: approximate)" if result.settings.exchange == "local" else ""
    remark += " per cell" * (result.cell is not None)
    show_row(
        "free energy" if result.settings.smearing else "total energy",
        f"{result.energy:18.9f} hartree{remark}",
    )
    if result.settings.smearing:
        width = f"kT = {result.settings.smearing:g}"
        show_row("energy at zero width", f"{result.zero_width_energy:18.9f} hartree, from {width}")
    say()
    if result.state:
        show_row("state", result.state)
    for multiplicity, energy in result.spin_ladder.items():
        show_row(f"  multiplicity {multiplicity}", f"{energy:18.9f} hartree")
    (_show_molecule if result.cell is None else _show_crystal)(result)
    show_row(
        "fit residual",
        f"{result.fit_residual:.3f} electrons with {result.auxiliary.size} functions",
    )
    show_row("fit error, estimated", f"{result.fit_error:.0e} hartree")
    if result.exchange_error is not None:
        show_row("exchange grid's error", f"{result.exchange_error:.0e} hartree, estimated")
    if result.density_matrix.ndim == 3:
        _per_atom(result, "magnetic moments", ("Mulliken",), result.magnetic_moments[:, None], 4)
    if result.forces is not None:
        _per_atom(result, "forces / (hartree/bohr)", ("x", "y", "z"), result.forces, 7)
    if result.stress is not None:
        from scf.inputs.cell import GPA

        _show_tensor("stress / GPa", GPA * result.stress)
        show_row("pressure", f"{result.pressure_gpa:z13.4f} GPa")
    if (on_charges := result.point_charge_forces) is not None:
        show_row(
            "on all point charges", "".join(f"{force:z13.7f}" for force in on_charges.sum(axis=0))
        )
    tensors = {"polarizability / au": result.polarizability}
    tensors[f"at {result.settings.frequency or 0:.5f} hartree"] = result.dynamic_polarizability
    for title, tensor in tensors.items():
        if tensor is not None:
            _show_tensor(title, tensor)
            show_row("isotropic", f"{tensor.trace() / 3:z13.4f}")
    if with_charges:
        kinds = [values for values in charges_of(result).values() if values]
        rows = list(zip(*kinds, strict=True))
        _per_atom(result, "charges", ("Mulliken", "Loewdin")[: len(kinds)], rows, 4)
    if result.settings.analyse:
        _show_analysis(result)
    say()
    for stage, seconds in result.timings.items():
        show_row(stage if stage != "total" else "total time", f"{seconds:8.2f} s")


def _show_analysis(result: Result) -> None:
    import numpy as np

    by_spin = list(zip(*np.atleast_2d(result.mo_energy, result.mo_occ, result.filled), strict=True))
    for spin, (levels, occupations, filled) in zip(("alpha ", "beta "), by_spin, strict=False):
        say()
        titles = "".join(f"{title:>13}" for title in ("hartree", "eV", "occupation"))
        show_row(spin * (len(by_spin) == 2) + "orbitals", titles)
        count = int(filled.sum())
        for i in reversed(range(max(count - _FRONTIER, 0), min(count + _FRONTIER, len(levels)))):
            numbers = f"{levels[i]:13.6f}{EV_PER_HARTREE * levels[i]:13.3f}{occupations[i]:13.3f}"
            show_row(f"{i + 1:4d} {orbital_name(i, count)}", numbers)
    columns = {"Hirshfeld": result.hirshfeld_charges(), "ESP": result.esp_charges()}
    columns |= {"spin": result.spin_populations()} if len(by_spin) == 2 else {}
    _per_atom(result, "charges", tuple(columns), np.transpose(list(columns.values())), 4)
    say()
    show_row("Mayer's bond orders", f"above {_LEAST_ORDER}")
    for pair in np.argwhere(np.triu(orders := result.bond_orders()) > _LEAST_ORDER):
        names = " - ".join(f"{result.mol.atom_pure_symbol(atom)}{atom + 1}" for atom in pair)
        show_row(f"  {names}", f"{orders[tuple(pair)]:13.3f}")


def orbital_name(orbital: int, occupied: int) -> str:
    """Such as `HOMO-1`, for an orbital that is counted from 0."""
    base, first = ("HOMO", occupied - 1) if orbital < occupied else ("LUMO", occupied)
    return base if orbital == first else f"{base}{orbital - first:+d}"


def _show_tensor(title: str, tensor: Any) -> None:
    say()
    for name, row in zip((title, "", ""), tensor, strict=True):
        show_row(name, "".join(f"{value:z13.4f}" for value in row))


def show_cell(vectors: Any) -> None:
    """The lengths and angles of a cell whose vectors are in bohr."""
    from ase.geometry import cell_to_cellpar

    from integrals.basis import BOHR_IN_ANGSTROM

    parameters = cell_to_cellpar(vectors * BOHR_IN_ANGSTROM)
    say()
    show_row("a, b, c", "".join(f"{value:10.4f}" for value in parameters[:3]) + " angstrom")
    show_row(
        "alpha, beta, gamma", "".join(f"{value:10.3f}" for value in parameters[3:]) + " degrees"
    )


def _show_molecule(result: Result) -> None:
    components = " ".join(f"{value:z.4f}" for value in result.dipole)
    show_row("dipole", f"{math.hypot(*result.dipole):.4f} debye ({components})")
    show_levels({"HOMO": result.homo, "LUMO": result.lumo})
    if result.density_matrix.ndim == 3:
        pure = (result.multiplicity**2 - 1) / 4
        show_row("<S^2>", f"{result.spin_squared:z.4f} (pure spin state: {pure:g})")
    if result.stable is not None:
        show_row("stability", "a minimum" if result.stable else "UNSTABLE")


def _show_crystal(result: Result) -> None:
    show_row(
        "k-points", f"{_counts(result.kpoints)}, of which {result.mo_occ.shape[-2]} are distinct"
    )
    show_levels({"Fermi level": result.fermi_level})
    if result.band_gap == 0:
        show_row("band gap", "none: it is a metal or a semimetal")
    else:
        show_levels({"band gap": result.band_gap, "band gap on the mesh": result.band_gap_on_mesh})
    if result.density_matrix.ndim == 3:
        show_row("magnetic moment", f"{result.magnetic_moment:z.4f} Bohr magnetons per cell")


def show_levels(levels: dict[str, float | None]) -> None:
    """Energies by name, in hartree and eV."""
    for name, level in levels.items():
        if level is not None:
            show_row(name, f"{level:.6f} hartree ({level * EV_PER_HARTREE:.3f} eV)")


def _counts(mesh: Any) -> str:
    return " ".join(map(str, mesh))


def show_row(name: str, text: str) -> None:
    """One named line."""
    say(f"  {name:<24}{text}")


def _per_atom(result: Result, title: str, columns: tuple[str, ...], rows: Any, digits: int) -> None:
    say()
    show_row(title, "".join(f"{column:>13}" for column in columns))
    for atom, row in enumerate(rows):
        show_row(
            f"{atom + 1:4d} {result.mol.atom_symbol(atom)}",
            "".join(f"{value:z13.{digits}f}" for value in row),
        )
