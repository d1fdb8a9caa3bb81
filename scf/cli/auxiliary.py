"""`lridft aux`"""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from scf.cli.options import AsJson, value_flag
from scf.cli.outputs import Outputs, stem_of
from scf.cli.processes import current_processes
from scf.cli.report import failed
from scf.cli.terminal import say, say_if_written
from scf.errors import ConvergenceError, InputError
from scf.exports.text import one_line

if TYPE_CHECKING:
    from integrals.shells import AtomBasis


def aux(
    atoms: Annotated[
        list[str],
        typer.Argument(metavar="FILE|ELEMENT...", help="The elements, or files that hold them."),
    ],
    basis: Annotated[
        str | None,
        typer.Option(
            metavar="NAME|FILE",
            help="Orbital basis that the set is made for. [default: def2-svp]",
            show_default=False,
        ),
    ] = None,
    aux: Annotated[
        str, typer.Option(metavar="SET", help="coarse, normal, fine, a name or a file.")
    ] = "normal",
    unit: Annotated[
        str, typer.Option(metavar="angstrom|bohr", help="Unit of a file's coordinates.")
    ] = "angstrom",
    style: Annotated[
        str | None,
        typer.Option("--format", metavar="nwchem|cp2k", help="Print the set in this format."),
    ] = None,
    output: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Write the set to a new file, by default for NWChem."),
    ] = None,
    optimize: Annotated[
        bool, typer.Option("--optimize", help="Tune a smaller set to the molecules in the files.")
    ] = False,
    size: Annotated[
        float | None, value_flag("SHARE", "Of the functions that tuning keeps. [default: 0.7]")
    ] = None,
    check: Annotated[
        list[str] | None,
        value_flag("FILE", "Try the tuned set on this molecule. [default: some of the G2 set]"),
    ] = None,
    xc: Annotated[
        str | None, value_flag("NAME", "The functional for tuning. [default: pbe]")
    ] = None,
    as_json: AsJson = False,
) -> int:
    """Show, export or tune an auxiliary set. An exported one is passed back by --aux FILE."""
    from integrals.library import BasisSetError, format_basis
    from scf.result import Result
    from scf.tasks.job import loaded

    current_processes().require_one("aux")
    of_tuning = {"size": size, "check": check, "xc": xc, "json": as_json or None}
    given = {name: value for name, value in of_tuning.items() if value is not None}
    if optimize:
        given |= {"aux": aux, "unit": unit} | ({"basis": basis} if basis else {})
        return _tune(atoms, style or "nwchem", output, bool(given.pop("json", None)), given)
    for flag in given:
        raise InputError(f"--{flag} needs --optimize")
    stored = [result for word in atoms if isinstance(result := loaded(word), Result)]
    basis = basis or next((str(result.provenance["basis"]) for result in stored), "def2-svp")
    name = one_line(f"{Path(aux).name} for {Path(basis).name}")
    try:
        sets = _sets(_elements(atoms, unit), basis, aux)
        shells = {element: functions.shells for element, functions in sets.items()}
        text = format_basis(shells, "nwchem" if style is None else style, f"lridft {name}")
    except BasisSetError as error:
        raise InputError(str(error)) from None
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
    return 0


def _tune(
    files: list[str], style: str, output: str | None, as_json: bool, options: dict[str, Any]
) -> int:
    from integrals import Shell
    from integrals.library import BasisSetError, format_basis
    from scf.exports.paths import check_replaceable
    from scf.tasks.tuning import tune_auxiliary

    default = Path(f"{stem_of(files[0])}-aux.{'nw' if style == 'nwchem' else 'txt'}")
    check_replaceable(output or default, lambda _: not output, "; remove it or choose another name")
    try:
        format_basis({"H": [Shell(0, 1.0)]}, style, "")  # an unknown format must not cost the work
        tuned = tune_auxiliary(files, **options)
    except BasisSetError as error:
        raise InputError(str(error)) from None
    except ConvergenceError as error:
        return failed(error, as_json)
    with Outputs("aux", {}) as outputs:
        _write(path := Path(output or outputs.unused(default)), tuned.text(style))
    if as_json:
        trials = [
            trial._asdict() | {"errors": [None if math.isnan(e) else e for e in trial.errors]}
            for trial in tuned.trials
        ]
        print(json.dumps({"converged": True, "output": str(path), "trials": trials}), flush=True)
        return 0
    say(f"{'':26}{'functions':>18}{'error / microhartree':>26}")
    say(f"  {'molecule':<14}{'tuned to':<10}{'before':>9}{'after':>9}{'before':>13}{'after':>13}")
    for name, tuned_to, sizes, errors in tuned.trials:
        before, after = ("failed" if math.isnan(e) else f"{1e6 * e:.2f}" for e in errors)
        role = "yes" if tuned_to else "no"
        say(f"  {name:<14}{role:<10}{sizes[0]:9d}{sizes[1]:9d}{before:>13}{after:>13}")
    say()
    say_if_written(path, f"The tuned set is in {path}. Use it with --aux {path}.")
    return 0


def _elements(words: list[str], unit: str) -> list[str]:
    """A word that is an element's symbol means that element. Any other names a file."""
    from integrals.library.elements import standard_symbol
    from scf.exports.result_file import is_meant_as_result
    from scf.inputs import Geometry, read_geometries
    from scf.result import load

    elements: list[str] = []
    for word in words:
        if symbol := standard_symbol(word):
            elements.append(symbol)
        elif word.isalpha() and not Path(word).exists():
            raise InputError(f"{word!r} is neither an element nor a file")
        elif is_meant_as_result(word):
            elements += Geometry.of_mole(load(word).mol).symbols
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
