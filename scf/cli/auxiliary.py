"""`lridft aux`"""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING

import scf
from scf.cli.flags import Flag, switch
from scf.cli.outputs import stem_of
from scf.cli.runner import Command, command
from scf.cli.terminal import say, say_if_written
from scf.errors import InputError
from scf.exports.text import one_line

if TYPE_CHECKING:
    from integrals.shells import AtomBasis


@command(
    "json",
    atoms=Flag(list[str], "FILE|ELEMENT...", "The elements, or files that hold them."),
    basis=Flag(str, "NAME|FILE", "Orbital basis that the set is made for. [default: def2-svp]"),
    aux=Flag(str, "SET", "coarse, normal, fine, a name or a file. [default: normal]"),
    unit=Flag(str, "angstrom|bohr", "Unit of a file's coordinates. [default: angstrom]"),
    style=Flag(str, "nwchem|cp2k", "Print the set in this format.", "--format"),
    target=Flag(str, "FILE", "Write the set to a new file, by default for NWChem.", "--output"),
    optimize=switch("Tune a smaller set to the molecules in the files."),
    size=Flag(float, "SHARE", "Of the functions that tuning keeps. [default: 0.7]"),
    check=Flag(
        list[str], "FILE", "Try the tuned set on this molecule. [default: some of the G2 set]"
    ),
    xc=Flag(str, "NAME", "The functional for tuning. [default: pbe]"),
)
def aux(run: Command, atoms: list[str], style: str | None, target: str, optimize: bool) -> None:
    """Show, export or tune an auxiliary set. An exported one is passed back by --aux FILE."""
    from integrals.library import BasisSetError

    try:
        if optimize:
            return _tune(run, atoms, style or "nwchem", target)
        for flag in [
            *sorted(run.options.keys() & {"size", "check", "xc"}),
            *["json"] * run.as_json,
        ]:
            raise InputError(f"--{flag} needs --optimize")
        return _export(atoms, style, target, **run.options)
    except BasisSetError as error:
        raise InputError(str(error)) from None


def _export(
    atoms: list[str],
    style: str | None,
    output: str | None,
    basis: str = "",
    aux: str = "normal",
    unit: str = "angstrom",
) -> None:
    from integrals.library import format_basis
    from scf.tasks.job import loaded

    stored = [result for word in atoms if isinstance(result := loaded(word), scf.Result)]
    basis = basis or next((str(result.provenance["basis"]) for result in stored), "def2-svp")
    name = one_line(f"{Path(aux).name} for {Path(basis).name}")
    sets = _sets(_elements(atoms, unit), basis, aux)
    shells = {element: functions.shells for element, functions in sets.items()}
    text = format_basis(shells, "nwchem" if style is None else style, f"lridft {name}")
    if output is not None:
        _write(Path(output), text)
        say_if_written(output, f"The auxiliary set {name} is in {output}.")
    elif style is not None:
        for line in text.splitlines():
            say(line)
    else:
        say(f"auxiliary set {name}")
        for element, functions in sets.items():
            _show(element, functions)


def _tune(run: Command, files: list[str], style: str, output: str | None) -> None:
    from integrals import Shell
    from integrals.library import format_basis
    from scf.exports.paths import check_replaceable

    default = Path(f"{stem_of(files[0])}-aux.{'nw' if style == 'nwchem' else 'txt'}")
    check_replaceable(output or default, lambda _: not output, "; remove it or choose another name")
    format_basis({"H": [Shell(0, 1.0)]}, style, "")  # an unknown format must not cost the work
    tuned = scf.tune_auxiliary(files, **run.options)
    _write(path := Path(output or run.unused(default)), tuned.text(style))
    if run.as_json:
        trials = [
            trial._asdict() | {"errors": [None if math.isnan(e) else e for e in trial.errors]}
            for trial in tuned.trials
        ]
        run.print_json({"converged": True, "output": str(path), "trials": trials})
        return
    say(f"{'':26}{'functions':>18}{'error / microhartree':>26}")
    say(f"  {'molecule':<14}{'tuned to':<10}{'before':>9}{'after':>9}{'before':>13}{'after':>13}")
    for name, tuned_to, sizes, errors in tuned.trials:
        before, after = ("failed" if math.isnan(e) else f"{1e6 * e:.2f}" for e in errors)
        role = "yes" if tuned_to else "no"
        say(f"  {name:<14}{role:<10}{sizes[0]:9d}{sizes[1]:9d}{before:>13}{after:>13}")
    say()
    say_if_written(path, f"The tuned set is in {path}. Use it with --aux {path}.")


def _elements(words: list[str], unit: str) -> list[str]:
    """A word that is an element's symbol means that element. Any other names a file."""
    from integrals.library.elements import standard_symbol
    from scf.exports.result_file import is_meant_as_result
    from scf.inputs import Geometry, read_geometries

    elements: list[str] = []
    for word in words:
        if symbol := standard_symbol(word):
            elements.append(symbol)
        elif word.isalpha() and not Path(word).exists():
            raise InputError(f"{word!r} is neither an element nor a file")
        elif is_meant_as_result(word):
            elements += Geometry.of_mole(scf.load(word).mol).symbols
        else:
            elements += [
                symbol for frame in read_geometries(word, unit) for symbol in frame.symbols
            ]
    return list(dict.fromkeys(elements))


def _sets(elements: list[str], basis: str, aux: str) -> dict[str, AtomBasis]:
    from integrals import Basis
    from lri import auxiliary_basis

    orbital = Basis.from_name(basis, elements, [[0.0, 0.0, 0.0]] * len(elements))
    return dict(zip(elements, auxiliary_basis(orbital, aux).atoms, strict=True))


def _write(path: Path, text: str) -> None:
    """An export is there to be edited, so not even an earlier one is replaced."""
    from integrals.machinery.atomic_write import write_atomically
    from scf.exports.paths import check_replaceable, head_of

    content = text.encode()
    advice = "; remove it or choose another name"
    check_replaceable(path, lambda old: head_of(old, len(content) + 1) == content, advice)
    write_atomically(path, content)


def _show(element: str, functions: AtomBasis) -> None:
    from integrals.library.formats.nwchem import LETTERS

    say()
    say(f"{element}: {functions.size} functions")
    say("  l  shells   exponents / bohr^-2")
    for l in sorted({function.l for function in functions.functions}):
        shells = [function for function in functions.functions if function.l == l]
        exponents = [alpha for function in shells for alpha in function.exponents]
        say(
            f"  {LETTERS[l].lower()}{len(shells):8d}   {min(exponents):.4g} to {max(exponents):.6g}"
        )
