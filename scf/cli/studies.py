"""`lridft interaction` and `lridft irc`"""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from scf.cli import report, vibrations
from scf.cli.options import (
    AsJson,
    Freeze,
    OneFrame,
    Output,
    XyzOrResult,
    value_flag,
    with_calculation_flags,
)
from scf.cli.outputs import Outputs, staged, stem_of
from scf.cli.processes import current_processes
from scf.cli.terminal import say, say_if_written
from scf.errors import ConvergenceError, InputError
from scf.units import KCAL_PER_HARTREE

if TYPE_CHECKING:
    from scf.result import Result
    from scf.tasks.optimization.reaction_path import Point, ReactionPath


@with_calculation_flags(without=("ghosts", "kpoints"))
def interaction(
    file: XyzOrResult,
    options: dict[str, Any],
    outputs: Outputs,
    fragments: Annotated[
        list[str] | None,
        value_flag("ATOMS", "One fragment, from 1: 1-3,7. Repeat it. [default: from the bonds]"),
    ] = None,
    fragment_charges: Annotated[str | None, value_flag("LIST", "One for each: 0,-1.")] = None,
    fragment_multiplicities: Annotated[
        str | None, value_flag("LIST", "One for each: 1,2. [default: the lowest]")
    ] = None,
    frame: OneFrame = None,
    output: Output = None,
    as_json: AsJson = False,
) -> int:
    """Compute the counterpoise-corrected interaction energy of fragments."""
    from scf.cli.frames import read_geometry_or_result
    from scf.tasks.interaction import interaction as compute

    processes = current_processes()
    options["journal"] = outputs.journal
    source = processes.from_first(lambda: read_geometry_or_result(file, options, frame))
    live = processes.is_first and not as_json

    def show(name: str, result: Result) -> None:
        if name == "the whole":
            report.show_method(file, result)
            say()
        report.show_row(name, f"{result.energy:18.9f} hartree")

    try:
        with staged(output if processes.is_first else None) as options["output"]:
            found = compute(
                source,
                fragments,
                fragment_charges=_numbers(fragment_charges, "--fragment-charges"),
                fragment_multiplicities=_numbers(
                    fragment_multiplicities, "--fragment-multiplicities"
                ),
                callback=show if live else None,
                comm=processes.comm,
                **options,
            )
    except ConvergenceError as error:
        return report.failed(error, as_json, processes.is_first)
    if as_json and processes.is_first:
        print(json.dumps(found.summary()), flush=True)
    elif live:
        say()
        for number, (atoms, charge, multiplicity, *_) in enumerate(found.fragments, 1):
            listed = ",".join(str(atom + 1) for atom in atoms)
            state = f"charge {charge}, multiplicity {multiplicity}"
            report.show_row(f"fragment {number}", f"{state}, atoms {listed}")
        say()
        energies = {"without counterpoise": found.interaction_energy - found.bsse}
        energies |= {"BSSE": found.bsse, "interaction energy": found.interaction_energy}
        for name, value in energies.items():
            report.show_row(name, f"{value:18.9f} hartree {KCAL_PER_HARTREE * value:9.3f} kcal/mol")
    return 0


def _numbers(text: str | None, flag: str) -> list[int] | None:
    try:
        return None if text is None else list(map(int, text.replace(",", " ").split()))
    except ValueError:
        raise InputError(f"{flag} takes whole numbers such as 1,2, not {text!r}") from None


@with_calculation_flags(without=("ghosts", "point_charges", "electric_field", "kpoints"))
def irc(
    file: XyzOrResult,
    options: dict[str, Any],
    outputs: Outputs,
    frame: OneFrame = None,
    max_steps: Annotated[int, typer.Option(metavar="N", help="Most points on each side.")] = 100,
    freeze: Freeze = None,
    isotopes: vibrations.Isotopes = None,
    trajectory: Annotated[
        str | None, value_flag("FILE", "The path, with its ends. [default: NAME-irc.xyz]")
    ] = None,
    plot: Annotated[str | None, value_flag("FILE.png", "Draw the energy along the path.")] = None,
    output: Annotated[
        str | None, value_flag("FILE.h5", "Write the two minima to FILE-1.h5 and FILE-2.h5.")
    ] = None,
    as_json: AsJson = False,
) -> int:
    """Follow the reaction path down both sides of a saddle, to the two minima."""
    from scf.cli.frames import read_geometry_or_result
    from scf.exports.molden import numbered
    from scf.exports.paths import check_writable
    from scf.tasks.optimization.reaction_path import irc as follow
    from scf.tasks.single_point.checkpoints import Checkpoints

    current_processes().require_one("irc")
    source = read_geometry_or_result(file, options, frame)
    ends = [numbered(output, number) for number in (1, 2)] if output else []
    for path in ends:
        outputs.claim(path, "output")
        Checkpoints(path)
    check_writable(trajectory or f"{stem_of(file)}-irc.xyz")

    def show(point: Point) -> None:
        say(f"  distance {point.distance:8.3f} {point.energy:20.9f} hartree")

    try:
        found = follow(
            source,
            max_steps=max_steps,
            plot=plot,
            journal=outputs.journal,
            callback=None if as_json else show,
            progress=vibrations.Counter(not as_json),
            freeze=freeze,
            isotopes=isotopes,
            **options,
        )
    except ConvergenceError as error:
        return report.failed(error, as_json)
    for end, path in zip(found.ends, ends, strict=False):
        end.save(path)
    _write_path(found, path := Path(trajectory or outputs.default("irc.xyz")))
    if as_json:
        print(json.dumps(found.summary() | {"trajectory": str(path)}), flush=True)
        return 0
    say()
    report.show_method(file, found.saddle)
    say()
    report.show_row("saddle", f"{found.saddle.energy:18.9f} hartree")
    for number, end in enumerate(found.ends, 1):
        depth = KCAL_PER_HARTREE * (found.saddle.energy - end.energy)
        report.show_row(f"end {number}", f"{end.energy:18.9f} hartree, {depth:.2f} kcal/mol below")
    say()
    say_if_written(path, f"The path is in {path}. Its first and last frames are the two ends.")
    return 0


def _write_path(found: ReactionPath, path: Path) -> None:
    from dataclasses import replace

    from integrals.machinery.atomic_write import write_atomically
    from scf.inputs import Geometry, format_xyz
    from scf.inputs.provenance import as_comment

    saddle = found.saddle
    first, last = ((end.energy, end.mol.atom_coords(), "optimized=T") for end in found.ends)
    between = [(p.energy, p.coordinates, f"distance={p.distance:.4f}") for p in found.points]
    state = f"charge={saddle.charge} multiplicity={saddle.multiplicity}"
    frames = (
        format_xyz(
            replace(Geometry.of_mole(saddle.mol), coordinates=places),
            f"{state} energy_hartree={energy:.9f} {remark} {as_comment(saddle.method())}",
        )
        for energy, places, remark in (first, *between, last)
    )
    write_atomically(path, "".join(frames))
