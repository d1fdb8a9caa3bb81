"""`lridft aux`"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from scf.cli.processes import current_processes
from scf.cli.terminal import say
from scf.errors import InputError
from scf.exports.text import one_line

if TYPE_CHECKING:
    from integrals.shells import AtomBasis


def aux(
    atoms: Annotated[
        list[str],
        typer.Argument(metavar="FILE|ELEMENT...", help="The elements, or files that hold them."),
    ],
    basis: Annotated[
        str, typer.Option(metavar="NAME|FILE", help="Orbital basis that the set is made for.")
    ] = "def2-svp",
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
) -> None:
    """Show an auxiliary set, or export it to be edited and passed back by --aux FILE."""
    from integrals.library import BasisSetError, format_basis

    current_processes().require_one("aux")
    name = one_line(f"{Path(aux).name} for {Path(basis).name}")
    try:
        sets = _sets(_elements(atoms, unit), basis, aux)
        shells = {element: functions.shells for element, functions in sets.items()}
        text = format_basis(shells, "nwchem" if style is None else style, f"lridft {name}")
    except BasisSetError as error:
        raise InputError(str(error)) from None
    if output is not None:
        _write(Path(output), text)
        say(f"The auxiliary set {name} is in {output}.")
    elif style is not None:
        for line in text.splitlines():
            say(line)
    else:
        say(f"auxiliary set {name}")
        for element, functions in sets.items():
            _show(element, functions)


def _elements(words: list[str], unit: str) -> list[str]:
    """A word that is an element's symbol means that element. Any other names a file."""
    from integrals.library.elements import standard_symbol
    from scf.inputs import read_geometries

    elements: list[str] = []
    for word in words:
        if symbol := standard_symbol(word):
            elements.append(symbol)
        elif word.isalpha() and not Path(word).exists():
            raise InputError(f"{word!r} is neither an element nor a file")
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
