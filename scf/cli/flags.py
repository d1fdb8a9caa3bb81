"""The flags that several commands share. One that is not given leaves its function's default."""

from __future__ import annotations

from typing import Any, NamedTuple


class Flag(NamedTuple):
    """Its type, its placeholder and its help. `spelling` is for one that differs from its name."""

    kind: Any
    placeholder: str
    text: str
    spelling: str = ""


def switch(text: str) -> Flag:
    """A flag without a value."""
    return Flag(bool, "", text)


def picture(content: str) -> Flag:
    """A `--plot`."""
    return Flag(str, "FILE.png", f"Draw {content}.")


def of_calculation(*without: str) -> list[str]:
    """The names of the flags that choose the method and the machine, but for some."""
    return [name for name in _OF_CALCULATION if name not in without]


_OF_CALCULATION: dict[str, Any] = {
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
    "aux": (
        str,
        "SET",
        "Auxiliary set: coarse, normal, fine, a name, a file, or for a crystal none. "
        "[default: normal]",
    ),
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

SHARED = _OF_CALCULATION | {
    "file": (
        str,
        "FILE",
        "A geometry (xyz, CIF, POSCAR, PDB, SDF, MOL, or - for standard input), or a result "
        "file, whose method holds where no flag changes it.",
    ),
    "frame": (int, "N", "Only this frame, from 1; -1 is the last."),
    "stability": switch("Test in full whether the state is a minimum."),
    "freeze": (list[str], "ATOMS", "Atoms that stay, from 1: 1-3,7."),
    "temperature": (float, "K", "[default: 298.15]"),
    "pressure": (float, "PA", "[default: 101325]"),
    "standard_state": (str, "1atm|1M", "In the place of --pressure."),
    "isotopes": (str, "LIST", "Masses or mass numbers by element or atom: H=2,1-3=13."),
    "modes": (str, "FILE.molden", "Write the modes, for Jmol, Avogadro or Molden."),
    "charges": switch("Give Mulliken and Loewdin charges."),
    "molden": (str, "FILE", "Write the orbitals for Molden."),
    "output": (str, "FILE.h5", "Write a result file, also during the run."),
    "restart": (str, "FILE.h5", "Start from the density of a result file."),
    "json": switch("Print one line of JSON per geometry, and nothing else."),
}
