"""Auxiliary sets: generated, published, or from the basis library or a file."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from typing import TypeAlias

import numpy as np

from integrals import Basis
from integrals.basis import BasisLike, as_basis
from integrals.library import BasisSetError, load_basis
from integrals.library.choice import Choice, Source, is_file
from integrals.library.elements import element_of
from integrals.library.loading import check_names
from integrals.library.named import is_known_name
from integrals.library.spelling import name_key
from integrals.machinery.text import quoted
from integrals.shells import AtomBasis
from lri.auxiliary.generated import RECIPES, generate
from lri.auxiliary.published import NAMES, lri_molopt

AuxiliaryLike: TypeAlias = str | PathLike[str] | Mapping[str, str] | BasisLike


def auxiliary_basis(basis: BasisLike, aux: AuxiliaryLike = "normal") -> Basis:
    """The auxiliary functions for `basis`, on the same atoms.

    `aux` is `coarse`, `normal` or `fine` for a generated set, `lri-molopt` for the published sets,
    any other basis name or a file, a mapping from elements to these, or a ready `Basis` or `Mole`.
    ORCA's names, such as `def2/J` and `cc-pVTZ/C`, work too.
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
        (element, orbital): _functions_for(element, orbital, choice.source_for(element) or "normal")
        for element, orbital in dict.fromkeys(atoms)
    }
    return Basis([kinds[atom] for atom in atoms], orbital.centres, orbital.symbols)


def check_auxiliary_names(aux: AuxiliaryLike) -> None:
    """Refuse unknown names before the atoms are known."""
    if isinstance(aux, str | PathLike | Mapping):
        for source in Choice(aux, "auxiliary set").sources:
            if _built_in_name(source) not in (*RECIPES, *NAMES):
                with _naming_built_in_sets():
                    check_names(_from_orca(source))


def _functions_for(element: str, orbital: AtomBasis, aux: Source) -> AtomBasis:
    name = _built_in_name(aux)
    if name in RECIPES or not orbital.size:
        return generate(orbital, RECIPES.get(name, RECIPES["normal"]))
    if name in NAMES:
        return AtomBasis.from_shells(lri_molopt(element))
    with _naming_built_in_sets():
        return AtomBasis.from_shells(load_basis(_from_orca(aux), [element])[element])


def _built_in_name(aux: Source) -> str:
    return aux.strip().lower().replace("_", "-") if isinstance(aux, str) else ""


def _from_orca(aux: Source) -> Source:
    """The library's name for one of ORCA's. Any other name or a file stays as it is."""
    match = isinstance(aux, str) and re.fullmatch(r"([^/.~]+)/(j|jk|jksmall|c)", name_key(aux))
    if not match or is_file(aux):
        return aux
    family, purpose = match.groups()
    if family.startswith("def2") and purpose != "c":
        family = "def2-universal"
    name = f"{family}-{'ri' if purpose == 'c' else purpose}fit"
    if not is_known_name(name):
        raise BasisSetError(
            f"the library lacks ORCA's {quoted(str(aux))}; it has def2/J, def2/JK, "
            "and such as cc-pVTZ/JK and def2-SVP/C"
        )
    return name


@contextmanager
def _naming_built_in_sets() -> Iterator[None]:
    try:
        yield
    except BasisSetError as error:
        built_in = ", ".join([*RECIPES, NAMES[0]])
        raise BasisSetError(f"auxiliary set: {error} (built in: {built_in})") from None
