"""The arguments and flags that several commands share."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from scf.cli.outputs import Outputs

XyzOrResult = Annotated[
    str,
    typer.Argument(
        metavar="FILE",
        help="A geometry (xyz, CIF, POSCAR, PDB, SDF, MOL, or - for standard input), or a result "
        "file, whose method holds where no flag changes it.",
    ),
]
Freeze = Annotated[
    list[str] | None,
    typer.Option(metavar="ATOMS", help="Atoms that stay, from 1: 1-3,7.", show_default=False),
]
Charges = Annotated[bool, typer.Option("--charges", help="Give Mulliken and Loewdin charges.")]
Molden = Annotated[str | None, typer.Option(metavar="FILE", help="Write the orbitals for Molden.")]
Restart = Annotated[
    str | None,
    typer.Option(metavar="FILE.h5", help="Start from the density of a result file."),
]
AsJson = Annotated[
    bool, typer.Option("--json", help="Print one line of JSON per geometry, and nothing else.")
]
OneFrame = Annotated[
    int | None, typer.Option(metavar="N", help="Only this frame, from 1; -1 is the last.")
]
Stability = Annotated[
    bool, typer.Option("--stability", help="Test in full whether the state is a minimum.")
]
Output = Annotated[
    str | None, typer.Option(metavar="FILE.h5", help="Write a result file, also during the run.")
]

# Name: type, placeholder, help. A flag that is not given leaves the default of `Settings`.
_FLAGS: dict[str, tuple[Any, str, str]] = {
    "basis": (
        str,
        "NAME|FILE",
        "Orbital basis, or one per element: def2-svp,Cu=def2-tzvp. "
        "[default: def2-svp; for a crystal dzvp-molopt-sr-gth]",
    ),
    "xc": (
        str,
        "NAME",
        "Functional, by PySCF's name. Add -d3bj, -d3zero or -d4 for dispersion. r2scan-3c, b97-3c "
        "and wb97x-3c bring their own basis. [default: pbe]",
    ),
    "charge": (int, "N", "Total charge. [default: from the comment line, or 0]"),
    "multiplicity": (
        int,
        "N",
        "2S + 1. [default: from the comment line, or that of the lowest state]",
    ),
    "restricted": (bool, "", "Equal orbitals for both spins, even where another state is lower."),
    "magmoms": (
        str,
        "MOMENTS",
        "Moments to start from, by atom from 1 or element: 1=5,2=-5 or Fe=3.",
    ),
    "unit": (str, "angstrom|bohr", "Unit of the coordinates. [default: angstrom]"),
    "pseudo": (str, "NAME", "GTH pseudopotential, such as gth-pbe."),
    "ghosts": (str, "ATOMS", "Atoms that keep only their functions, counted from 1: 4-6,9."),
    "aux": (str, "SET", "Auxiliary set: coarse, normal, fine, a name or a file. [default: normal]"),
    "grid": (
        int,
        "LEVEL",
        "Level of PySCF's grid. [default: 3; frequencies 4, or 5 for a meta-GGA]",
    ),
    "omega": (float, "X", "Range separation of a hybrid, in 1/bohr."),
    "exchange": (
        str,
        "exact|analytic|local",
        "A hybrid's exchange: by the fastest route, by four-centre integrals, or fitted. "
        "[default: exact]",
    ),
    "x2c": (bool, "", "Scalar relativity, for heavy elements in all-electron sets."),
    "solvent": (str, "NAME|EPSILON", "A continuum solvent, its dielectric constant, or none."),
    "solvent_model": (str, "cpcm|iefpcm|smd", "The model of the solvent. [default: cpcm]"),
    "point_charges": (
        str,
        "FILE",
        "Lines of x y z q in the unit of the geometry, and a Gaussian's exponent if it has one. "
        "A heading such as 'q x y z in bohr' states another order or unit.",
    ),
    "electric_field": (str, "X,Y,Z", "A uniform field, in atomic units."),
    "kpoints": (
        tuple[int, int, int],
        "N N N",
        "A crystal's mesh, which holds Gamma. [default: one that is converged]",
    ),
    "max_cycles": (int, "N", "Most SCF iterations. [default: 300]"),
    "tolerance": (float, "X", "Orbital gradient at convergence. [default: 3e-5, with forces 1e-5]"),
    "level_shift": (float, "X", "Raise the empty orbitals while iterating, in hartree."),
    "smearing": (float, "KT", "Fermi smearing, in hartree. [default: 0.002 for a metal]"),
    "broken_symmetry": (bool, "", "Start with HOMO and LUMO mixed oppositely for the two spins."),
    "threads": (int, "N", "Threads. [default: OMP_NUM_THREADS, or all cores]"),
    "memory": (str, "SIZE", "Memory limit, such as 8GB. [default: what the machine allows]"),
    "cache": (str, "DIR", "Keep integral tensors in this folder. [default: LRIDFT_CACHE]"),
}


def value_flag(placeholder: str, text: str) -> Any:
    """An option that takes a value, and names any default in its own text."""
    return typer.Option(metavar=placeholder, help=text, show_default=False)


def with_calculation_flags(
    *, without: tuple[str, ...] = ()
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Give a command the shared flags, and claim its files before it runs.

    It receives the flags that were set as the dict `options`, and if it asks for them `outputs`.
    """

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        shared = {name: flag for name, flag in _FLAGS.items() if name not in without}

        @functools.wraps(command)
        def wrapper(**given: Any) -> Any:
            outputs = Outputs(command.__name__, dict(given))
            options = {name: value for name in shared if (value := given.pop(name)) is not None}
            if "ghosts" in options:
                from scf.settings import atom_list

                options["ghosts"] = atom_list(options["ghosts"], "--ghosts")
            with outputs:
                asked = {"outputs": outputs} if "outputs" in declared else {}
                if not (status := command(options=options, **asked, **given)):
                    outputs.finish()
            return status

        declared = inspect.signature(command, eval_str=True).parameters
        first, *rest = (
            p.replace(kind=p.KEYWORD_ONLY)
            for p in declared.values()
            if p.name not in ("options", "outputs")
        )
        parameters = [first, *(_parameter(name, *flag) for name, flag in shared.items()), *rest]
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
        return wrapper

    return decorate


def _parameter(name: str, kind: Any, placeholder: str, text: str) -> inspect.Parameter:
    flag = "--" + name.replace("_", "-")
    option = typer.Option(flag, metavar=placeholder or None, help=text, show_default=False)
    annotation = Annotated[kind | None, option]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )
