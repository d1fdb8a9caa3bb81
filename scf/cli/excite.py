"""`lridft excite`"""

from __future__ import annotations

import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import scf
from scf.cli import report
from scf.cli.flags import Flag, of_calculation, picture, switch
from scf.cli.runner import Command, command
from scf.cli.terminal import say, say_if_written
from scf.errors import ConvergenceError, InputError
from scf.units import EV_PER_HARTREE, EV_TIMES_NM

if TYPE_CHECKING:
    from scf.response.davidson import Step


@command(
    *("file", *of_calculation("kpoints"), "frame", "stability", "restart", "json"),
    states=Flag(int, "N", "How many, from the lowest. [default: 5]"),
    tda=switch("Use the Tamm-Dancoff form."),
    triplets=switch("A closed shell's triplets, not its singlets."),
    plot=picture("the absorption and CD"),
    molden=Flag(str, "FILE", "Write each state's natural transition orbitals to FILE-N."),
    output=Flag(str, "FILE.h5", "The result. [default: NAME-excitations.h5]"),
    shares_work=True,
)
def excite(run: Command, output: str) -> None:
    """Compute a molecule's excited states and its UV/Vis and CD spectra."""
    from scf.exports.paths import unfinished
    from scf.tasks.checkpoints import left_in

    source, processes = run.source, run.processes
    journal = run.options["journal"] = run.journal

    def is_ours(path: Path) -> bool:
        """Whether a stopped run of this command has left it."""
        left = left_in(path, lambda one: not (isinstance(one, scf.Excitations) and one.converged))
        return earlier == str(path) and bool(left)

    def default() -> Path:
        journal.set_state(str(path := run.default("excitations.h5", is_ours)))
        return path

    earlier = processes.from_first(journal.state)
    path = Path(output or processes.from_first(default))
    progress = run.live(_show_step) or (_tell_step if processes.is_first else None)
    run.options |= {"callback": run.live(report.show_iteration), "progress": progress}

    def holder(*candidates: Path) -> str:
        return next(
            (str(one) for one in candidates if one.exists() and one.stat().st_size), run.file
        )

    try:
        result = scf.excite(source, output=path, comm=processes.comm, **run.options)
    except InputError:
        if not (output or earlier):  # a refused command has nothing to go on with
            run.finish()
        raise
    except ConvergenceError as error:
        stored = holder(unfinished(path), path)
        run.facts = lambda result: result.summary() | {"output": stored}
        if isinstance(error.result, scf.Excitations) and not run.as_json:
            _show(run.file, error.result, stored)
        raise
    run.present(result, lambda: _show(run.file, result, holder(path)), output=holder(path))


def _show(file: str, result: scf.Excitations, stored: str) -> None:
    say()
    report.show_method(file, result)
    report.show_row("ground state", f"{result.energy:.9f} hartree")
    _show_states(result)
    say()
    advice = "From it, `lridft cube` draws hole-1 and particle-1."
    say_if_written(stored, f"The states are in {stored}. {advice}")


def _show_step(step: Step) -> None:
    if step.cycle == 1:
        say()
        say(f"{'cycle':>7} {'roots converged':>20} {'residual':>10} {'model':>6} {'vectors':>9}")
    roots, model = f"{step.converged} of {step.wanted}", "fine" if step.fine else "cheap"
    say(f"{step.cycle:7d} {roots:>20} {step.residual:10.1e} {model:>6} {step.vectors:9d}")


def _tell_step(step: Step) -> None:
    if sys.stderr.isatty():
        print(f"  roots converged: {step.converged} of {step.wanted}", file=sys.stderr, flush=True)


def _show_states(result: scf.Excitations) -> None:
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


def _orbitals(result: scf.Excitations, state: int) -> str:
    """Such as `HOMO-1 -> LUMO 82%`."""
    counts = result.filled.reshape(-1, result.filled.shape[-1]).sum(axis=1)
    name = report.orbital_name
    return ", ".join(
        ("alpha ", "beta ")[spin] * (len(counts) == 2)
        + f"{name(hole, counts[spin])} -> {name(particle, counts[spin])} {weight:.0%}"
        for spin, hole, particle, weight in result.leading_orbitals(state)[:3]
    )
