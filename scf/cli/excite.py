"""`lridft excite`"""

from __future__ import annotations

import json
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from scf.cli import report
from scf.cli.options import (
    AsJson,
    OneFrame,
    Restart,
    Stability,
    XyzOrResult,
    value_flag,
    with_calculation_flags,
)
from scf.cli.outputs import Outputs, staged
from scf.cli.processes import current_processes
from scf.cli.terminal import NOT_CONVERGED, complain, say, say_if_written
from scf.errors import ConvergenceError
from scf.units import EV_PER_HARTREE, EV_TIMES_NM

if TYPE_CHECKING:
    from scf.response.davidson import Step
    from scf.result import Excitations


@with_calculation_flags(without=("kpoints",))
def excite(
    file: XyzOrResult,
    options: dict[str, Any],
    outputs: Outputs,
    states: Annotated[int, typer.Option(metavar="N", help="How many, from the lowest.")] = 5,
    tda: Annotated[bool, typer.Option("--tda", help="Use the Tamm-Dancoff form.")] = False,
    triplets: Annotated[
        bool, typer.Option("--triplets", help="A closed shell's triplets, not its singlets.")
    ] = False,
    stability: Stability = False,
    frame: OneFrame = None,
    plot: Annotated[str | None, value_flag("FILE.png", "Draw the absorption and CD.")] = None,
    molden: Annotated[
        str | None, value_flag("FILE", "Write each state's natural transition orbitals to FILE-N.")
    ] = None,
    output: Annotated[
        str | None, value_flag("FILE.h5", "The result. [default: NAME-excitations.h5]")
    ] = None,
    restart: Restart = None,
    as_json: AsJson = False,
) -> int:
    """Compute a molecule's excited states and its UV/Vis and CD spectra."""
    from scf.cli.frames import read_geometry_or_result
    from scf.result import Excitations
    from scf.tasks.excitations import excite as compute

    processes = current_processes()
    source = processes.from_first(lambda: read_geometry_or_result(file, options, frame))
    output = output or str(processes.from_first(lambda: outputs.default("excitations.h5")))
    options |= {"stability": True} if stability else {}
    live, error = processes.is_first and not as_json, None
    try:
        with staged(output if processes.is_first else None) as options["output"]:
            result = compute(
                source,
                states,
                tda=tda,
                triplets=triplets,
                plot=plot,
                molden=molden,
                restart=restart,
                callback=report.show_iteration if live else None,
                progress=_show_step if live else _tell_step if processes.is_first else None,
                comm=processes.comm,
                **options,
            )
    except ConvergenceError as failure:
        result, error = failure.result, str(failure)
    stored = output if Path(output).exists() and Path(output).stat().st_size else file
    if processes.is_first and as_json:
        record = result.summary() | {"output": stored} | ({"error": error} if error else {})
        print(json.dumps(record), flush=True)
    elif live and isinstance(result, Excitations):
        say()
        report.show_method(file, result)
        report.show_row("ground state", f"{result.energy:.9f} hartree")
        _show_states(result)
        say()
        advice = "From it, `lridft cube` draws hole-1 and particle-1."
        say_if_written(output, f"The states are in {stored}. {advice}")
    if error and processes.is_first:
        complain(error)
    return NOT_CONVERGED if error else 0


def _show_step(step: Step) -> None:
    if step.cycle == 1:
        say()
        say(f"{'cycle':>7} {'roots converged':>20} {'residual':>10} {'model':>6} {'vectors':>9}")
    roots, model = f"{step.converged} of {step.wanted}", "fine" if step.fine else "cheap"
    say(f"{step.cycle:7d} {roots:>20} {step.residual:10.1e} {model:>6} {step.vectors:9d}")


def _tell_step(step: Step) -> None:
    if sys.stderr.isatty():
        print(f"  roots converged: {step.converged} of {step.wanted}", file=sys.stderr, flush=True)


def _show_states(result: Excitations) -> None:
    from scf.analysis.transitions import ROTATORY_IN_CGS

    is_open = result.density_matrix.ndim == 3
    kind = "Excited states" if is_open else "Triplets" if result.triplets else "Singlets"
    say()
    say(f"  {kind}, by {'the Tamm-Dancoff approximation' if result.tda else 'linear response'}.")
    say("  f is the oscillator strength, and R the rotatory strength in 1e-40 cgs.")
    say()
    say(f"{'state':>7}{'eV':>10} {'nm':>9}{'f':>10}{'R':>10}{'   <S^2>' * is_open}   orbitals")
    for state, energy in enumerate(EV_PER_HARTREE * result.excitation_energies):
        if math.isnan(energy):
            say(f"{state + 1:7d}    NOT CONVERGED")
            continue
        level = f"{energy:10.4f} " if result.tda or energy >= 0 else f"{-energy:10.4f}i"
        length = f"{EV_TIMES_NM / energy:9.1f}" if energy > 0.01 else f"{'':9}"
        rotatory = ROTATORY_IN_CGS * result.rotatory_strengths[state]
        strengths = f"{result.oscillator_strengths[state]:10.4f}{rotatory:z10.2f}"
        spin = f"{result.excited_spin_squared[state]:z8.3f}" * is_open
        say(f"{state + 1:7d}{level}{length}{strengths}{spin}   {_orbitals(result, state)}")


def _orbitals(result: Excitations, state: int) -> str:
    """Such as `HOMO-1 -> LUMO 82%`."""
    counts = result.filled.reshape(-1, result.filled.shape[-1]).sum(axis=1)
    name = report.orbital_name
    return ", ".join(
        ("alpha ", "beta ")[spin] * (len(counts) == 2)
        + f"{name(hole, counts[spin])} -> {name(particle, counts[spin])} {weight:.0%}"
        for spin, hole, particle, weight in result.leading_orbitals(state)[:3]
    )
