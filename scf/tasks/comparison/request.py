"""Checking what a comparison is asked for, before any work is done."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from integrals import Basis
from integrals.library import BasisSetError, nearest_names
from integrals.library.elements import element_of
from lri import auxiliary_basis
from scf.errors import ConvergenceError, InputError
from scf.result import Result, load
from scf.tasks.comparison.densities import MatrixDensity

FITS = (
    "local-whole",
    "local-difference",
    "global-overlap",
    "global-coulomb",
    "global-attenuated",
    "local-recentred",
)
DEFAULT_FITS = "local-whole", "local-difference", "global-coulomb", "local-recentred"
DEFAULT_ATTENUATION = 0.3

_SAME_PLACE = 1e-6  # bohr


def chosen_fits(fits: Any) -> list[str]:
    """The fits that one name or several stand for."""
    names: list[str] = []
    for given in DEFAULT_FITS if fits is None else listed(fits, "fit"):
        name = str(given).strip().lower().replace("_", "-")
        if name not in (*FITS, "all"):
            advice = nearest_names(name, FITS) or f"; choose from {', '.join(FITS)} and all"
            raise InputError(f"unknown fit {given!r}{advice}")
        names += FITS if name == "all" else [name]
    return list(dict.fromkeys(names))


def chosen_attenuation(attenuation: Any, fits: list[str]) -> float:
    """The ω of the attenuated metric."""
    if attenuation is None:
        return DEFAULT_ATTENUATION
    if not isinstance(attenuation, Real) or not 0 < float(attenuation) < math.inf:
        raise InputError(f"attenuation must be positive, not {attenuation!r}")
    if "global-attenuated" not in fits:
        raise InputError("an attenuation is given, but not the fit global-attenuated")
    return float(attenuation)


def chosen_sets(basis: Basis, aux: Any) -> dict[str, Basis]:
    """The functions of one auxiliary set or several, by name."""
    sets = {}
    for number, choice in enumerate(listed(aux, "auxiliary set"), 1):
        try:
            functions = auxiliary_basis(basis, choice)
        except (BasisSetError, TypeError, ValueError) as error:
            raise InputError(str(error)) from None
        for symbol, orbital, fitting in zip(
            basis.symbols, basis.atoms, functions.atoms, strict=True
        ):
            if orbital.size and 0 not in fitting.packed.l:
                raise InputError(f"{set_name(choice, number)} has no s function on {symbol}")
        sets[set_name(choice, number)] = functions
    return sets


def set_name(aux: Any, number: int = 1) -> str:
    """How the tables call an auxiliary set."""
    if isinstance(aux, Mapping):
        return ",".join(f"{element}={choice}" for element, choice in aux.items())
    return os.fspath(aux) if isinstance(aux, str | os.PathLike) else f"set {number}"


def converged_result(source: Any) -> Result:
    """A result, or the one in a file, provided that it can be trusted."""
    is_path = isinstance(source, str | os.PathLike)
    if is_path and os.fspath(source).lower().endswith(".xyz"):
        raise InputError(f"{source} is a geometry, where a result is needed; run it first")
    result = load(source) if is_path else source
    if not isinstance(result, Result):
        raise InputError(
            f"expected a Result, its file, or a Mole with a density matrix, "
            f"not {type(source).__name__}"
        )
    if not result.converged:
        name = source if is_path else "the result"
        raise ConvergenceError(f"{name} is not converged, and so is not compared", result)
    return result


def checked_density(mol: Any, density_matrix: Any) -> MatrixDensity:
    """The density of a matrix in PySCF's shapes. Only its real, symmetric part has one."""
    try:
        n = Basis.from_pyscf(mol).size
    except ValueError as error:
        raise InputError(str(error)) from None
    shapes = f"({n}, {n}) or (2, {n}, {n})"
    try:
        matrix = np.asarray(density_matrix, dtype=complex).real
    except (TypeError, ValueError):
        matrix = np.zeros(())
    if matrix.shape not in {(n, n), (2, n, n)} or not n:
        found = matrix.shape or type(density_matrix).__name__
        raise InputError(f"this Mole needs a density matrix of shape {shapes}, not {found}")
    if not np.isfinite(matrix).all():
        raise InputError("the density matrix holds NaN or infinity")
    quiet = mol.copy()
    quiet.verbose, quiet.symmetry, quiet.omega = 0, False, 0.0
    return MatrixDensity(quiet, np.ascontiguousarray(0.5 * (matrix + matrix.mT)).reshape(-1, n, n))


def check_same_molecule(first: Any, second: Any) -> None:
    """Refuse two `Mole`s whose densities cannot be subtracted point by point."""
    elements = [[element_of(atom[0]) for atom in mol._atom] for mol in (first, second)]
    if elements[0] != elements[1]:
        raise InputError("the two results do not have the same atoms in the same order")
    shifts = np.linalg.norm(first.atom_coords() - second.atom_coords(), axis=1)
    if shifts.max() > _SAME_PLACE:
        raise InputError(
            f"the two results have different geometries: atom {shifts.argmax() + 1} "
            f"is {shifts.max():.2g} bohr apart"
        )
    if (unlike := np.flatnonzero(first.atom_charges() != second.atom_charges())).size:
        raise InputError(
            f"atom {unlike[0] + 1} has another core potential in each result, or is a ghost in "
            "one, so the densities do not hold the same electrons"
        )


def listed(choice: Any, kind: str) -> list[Any]:
    """One choice or several, as a list."""
    choices = list(choice) if isinstance(choice, list | tuple) else [choice]
    if not choices:
        raise InputError(f"no {kind} is chosen")
    return choices
