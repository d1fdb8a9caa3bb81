"""A calculation as text for people."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from scf.cli.terminal import say

if TYPE_CHECKING:
    from scf.result import Iteration, Result
    from scf.settings import Settings

_HARTREE_IN_EV = 27.211386246


def show_start(title: str, mol: Any, settings: Settings, provenance: dict[str, Any]) -> None:
    """What is about to be computed."""
    from scf.inputs.functionals import variant
    from scf.inputs.surroundings import facts_of, in_words

    state = f"charge {mol.charge}, multiplicity {abs(mol.spin) + 1}"
    basis, pseudo, aux, version = (provenance[key] for key in ("basis", "pseudo", "aux", "version"))
    method = f"{settings.xc}/{basis} ({mol.nao} functions)" + f" with {pseudo}" * bool(pseudo)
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


def show_method(title: str, result: Result) -> None:
    """The same for what has been computed."""
    show_start(title, result.mol, result.settings, result.provenance)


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
        _row(name.replace("_", " ").replace("exchange corr", "exchange-corr"), f"{value:18.9f}")
    remark = " (local exchange: approximate)" if result.settings.exchange == "local" else ""
    _row(
        "free energy" if result.settings.smearing else "total energy",
        f"{result.energy:18.9f} hartree{remark}",
    )
    say()
    components = " ".join(f"{value:z.4f}" for value in result.dipole)
    _row("dipole", f"{math.hypot(*result.dipole):.4f} debye ({components})")
    for name, level in (("HOMO", result.homo), ("LUMO", result.lumo)):
        if level is not None:
            _row(name, f"{level:.6f} hartree ({level * _HARTREE_IN_EV:.3f} eV)")
    if result.mo_occ.ndim == 2:
        pure = (result.multiplicity**2 - 1) / 4
        _row("<S^2>", f"{result.spin_squared:z.4f} (pure spin state: {pure:g})")
    _row(
        "fit residual",
        f"{result.fit_residual:.3f} electrons with {result.auxiliary.size} functions",
    )
    _row("fit error, estimated", f"{result.fit_error:.0e} hartree")
    if result.exchange_error is not None:
        _row("exchange grid's error", f"{result.exchange_error:.0e} hartree, estimated")
    if result.forces is not None:
        _per_atom(result, "forces / (hartree/bohr)", ("x", "y", "z"), result.forces, 7)
    if (on_charges := result.point_charge_forces) is not None:
        _row("on all point charges", "".join(f"{own:z13.7f}" for own in on_charges.sum(axis=0)))
    if with_charges:
        both = zip(result.mulliken_charges(), result.lowdin_charges(), strict=True)
        _per_atom(result, "charges", ("Mulliken", "Loewdin"), list(both), 4)
    say()
    for stage, seconds in result.timings.items():
        _row(stage if stage != "total" else "total time", f"{seconds:8.2f} s")


def _row(name: str, text: str) -> None:
    say(f"  {name:<24}{text}")


def _per_atom(result: Result, title: str, columns: tuple[str, ...], rows: Any, digits: int) -> None:
    say()
    _row(title, "".join(f"{column:>13}" for column in columns))
    for atom, row in enumerate(rows):
        _row(
            f"{atom + 1:4d} {result.mol.atom_symbol(atom)}",
            "".join(f"{value:z13.{digits}f}" for value in row),
        )
