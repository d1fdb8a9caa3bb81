"""`lridft interaction` and `lridft irc`"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import scf
from scf.cli import report, vibrations
from scf.cli.flags import Flag, of_calculation, picture
from scf.cli.outputs import stem_of
from scf.cli.runner import Command, command
from scf.cli.terminal import say, say_if_written
from scf.errors import InputError
from scf.units import KCAL_PER_HARTREE


@command(
    *("file", *of_calculation("ghosts", "kpoints"), "frame", "output", "json"),
    fragments=Flag(
        list[str], "ATOMS", "One fragment, from 1: 1-3,7. Repeat it. [default: from the bonds]"
    ),
    fragment_charges=Flag(str, "LIST", "One for each: 0,-1."),
    fragment_multiplicities=Flag(str, "LIST", "One for each: 1,2. [default: the lowest]"),
    shares_work=True,
)
def interaction(run: Command) -> None:
    """Compute the counterpoise-corrected interaction energy of fragments."""
    options: dict[str, Any] = run.options | {"journal": run.journal, "comm": run.processes.comm}
    for name in options.keys() & {"fragment_charges", "fragment_multiplicities"}:
        options[name] = _numbers(options[name], "--" + name.replace("_", "-"))

    def show(name: str, result: scf.Result) -> None:
        if name == "the whole":
            report.show_method(run.file, result)
            say()
        report.show_row(name, f"{result.energy:18.9f} hartree")

    found = scf.interaction(run.source, callback=run.live(show), **options)
    run.present(found, lambda: _show_interaction(found))


def _show_interaction(found: scf.Interaction) -> None:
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


def _numbers(text: str, flag: str) -> list[int]:
    try:
        return list(map(int, text.replace(",", " ").split()))
    except ValueError:
        raise InputError(f"{flag} takes whole numbers such as 1,2, not {text!r}") from None


@command(
    *("file", *of_calculation("ghosts", "point_charges", "electric_field", "kpoints")),
    *("frame", "freeze", "isotopes", "json"),
    max_steps=Flag(int, "N", "Most points on each side. [default: 100]"),
    trajectory=Flag(str, "FILE", "The path, with its ends. [default: NAME-irc.xyz]"),
    plot=picture("the energy along the path"),
    output=Flag(str, "FILE.h5", "Write the two minima to FILE-1.h5 and FILE-2.h5."),
)
def irc(run: Command, trajectory: str, output: str) -> None:
    """Follow the reaction path down both sides of a saddle, to the two minima."""
    from scf.exports.paths import check_writable, numbered
    from scf.tasks.checkpoints import check_result_path

    ends = [numbered(output, number) for number in (1, 2)] if output else []
    for path in ends:
        run.claim(path, "output")
        check_result_path(path)
    check_writable(trajectory or f"{stem_of(run.file)}-irc.xyz")

    def show(point: Any) -> None:
        say(f"  distance {point.distance:8.3f} {point.energy:20.9f} hartree")

    run.options |= {"callback": run.live(show), "progress": vibrations.Counter(not run.as_json)}
    found = scf.irc(run.source, journal=run.journal, **run.options)
    for end, path in zip(found.ends, ends, strict=False):
        end.save(path)
    _write_path(found, path := Path(trajectory or run.default("irc.xyz")))
    run.present(found, lambda: _show_path(run.file, found, path), trajectory=str(path))


def _show_path(file: str, found: scf.ReactionPath, path: Path) -> None:
    say()
    report.show_method(file, found.saddle)
    say()
    report.show_row("saddle", f"{found.saddle.energy:18.9f} hartree")
    for number, end in enumerate(found.ends, 1):
        depth = KCAL_PER_HARTREE * (found.saddle.energy - end.energy)
        report.show_row(f"end {number}", f"{end.energy:18.9f} hartree, {depth:.2f} kcal/mol below")
    say()
    say_if_written(path, f"The path is in {path}. Its first and last frames are the two ends.")


def _write_path(found: scf.ReactionPath, path: Path) -> None:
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
