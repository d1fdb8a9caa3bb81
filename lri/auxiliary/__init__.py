"""Auxiliary sets: generated, published, or from the basis library or a file."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from typing import TypeAlias

import numpy as np

from integrals import Basis
from integrals.basis import BasisLike, as_basis
from integrals.library import BasisSetError, load_basis
from integrals.library.choice import Choice
from integrals.library.elements import element_of
from integrals.shells import AtomBasis
from lri.auxiliary.generated import RECIPES, generate
from lri.auxiliary.published import NAMES, lri_molopt

AuxiliaryLike: TypeAlias = str | PathLike[str] | Mapping[str, str] | BasisLike


def auxiliary_basis(basis: BasisLike, aux: AuxiliaryLike = "normal") -> Basis:
    """The auxiliary functions for `basis`, on the same atoms.

    `aux` is `coarse`, `normal` or `fine` for a generated set, `lri-molopt` for the published sets,
    any other basis name or a file, a mapping from elements to these, or a ready `Basis` or `Mole`.
    """
    orbital = as_basis(basis)
    if not isinstance(aux, str | PathLike | Mapping):
        given = as_basis(aux)
        same_count = given.n_atoms == orbital.n_atoms
        if not same_count or not np.allclose(given.centres, orbital.centres, rtol=0, atol=1e-10):
            raise BasisSetError("the auxiliary basis must sit on the atoms of the orbital basis")
        return given
    atoms = list(zip(map(element_of, orbital.symbols), orbital.atoms, strict=True))
    choice = Choice(aux, "auxiliary set")
    kinds = {
        (element, own): _functions_for(element, own, choice.source_for(element) or "normal")
        for element, own in dict.fromkeys(atoms)
    }
    return Basis([kinds[atom] for atom in atoms], orbital.centres, orbital.symbols)


def _functions_for(element: str, orbital: AtomBasis, aux: str | PathLike[str]) -> AtomBasis:
    name = aux.strip().lower().replace("_", "-") if isinstance(aux, str) else ""
    if name in RECIPES or not orbital.size:
        return generate(orbital, RECIPES.get(name, RECIPES["normal"]))
    if name in NAMES:
        return AtomBasis.from_shells(lri_molopt(element))
    try:
        return AtomBasis.from_shells(load_basis(aux, [element])[element])
    except BasisSetError as error:
        own = ", ".join([*RECIPES, NAMES[0]])
        raise BasisSetError(f"auxiliary set: {error} (built in: {own})") from None
