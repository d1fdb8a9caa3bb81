"""What stands for each atom's core: its own electrons, an ECP or a GTH pseudopotential."""

from __future__ import annotations

import logging
from contextlib import suppress
from typing import NamedTuple

from integrals.library import BasisSetError, BasisSpec, ElementBasis
from integrals.library.choice import Choice
from integrals.library.core import holds_core
from integrals.library.elements import ATOMIC_NUMBERS
from integrals.library.gth import load_gth_potential
from integrals.library.records import Ecp, GthPotential
from integrals.machinery.text import printable
from integrals.shells import Shell
from scf.errors import InputError

logger = logging.getLogger(__name__)

# Each family of GTH pseudopotentials, and the functionals that it serves.
_GTH_FAMILIES = {
    "GTH-PBE": "pbe",
    "GTH-PADE": "lda svwn svwn3 slater,pw slater,pz teter93 pade",
    "GTH-BLYP": "blyp",
    "GTH-BP": "bp86 bvp86",
    "GTH-OLYP": "olyp",
    "GTH-PBESOL": "pbesol",
    "GTH-HCTH120": "hcth120",
    "GTH-HCTH407": "hcth407",
    "GTH-SCAN": "scan",
    "GTH-PBE0": "pbe0",
    "GTH-HF": "hf",
}


class Core(NamedTuple):
    """The potential on an atom, if any. `name` says in messages where it comes from."""

    name: str = ""
    ecp: Ecp | None = None
    pseudo: GthPotential | None = None

    def valence(self, element: str) -> int:
        """The electrons that the neutral atom keeps."""
        if self.pseudo:
            return sum(self.pseudo[0])
        return ATOMIC_NUMBERS[element] - (self.ecp[0] if self.ecp else 0)


def choose_core(
    element: str,
    basis: ElementBasis,
    pseudo: BasisSpec | None,
    xc: str,
    brought: Core,
    is_crystal: bool,
    x2c: bool = False,
) -> Core:
    """The potential that `pseudo` names, else the one a Mole `brought`, else the basis set's."""
    made_for = Core(ecp=basis.ecp).valence(element) if basis.ecp else basis.valence
    source = None if pseudo is None else Choice(pseudo, "pseudopotential").source_for(element)
    if source is not None:
        core = Core(printable(str(source)), pseudo=load_gth_potential(source, element, made_for))
    elif brought.ecp or brought.pseudo:
        core = brought
    elif basis.ecp:
        core = Core(f"the ECP of {basis.name}", ecp=basis.ecp)
    elif basis.gth:
        core = _gth_for_functional(element, basis, xc, is_crystal)
    else:
        core = Core()
    if is_crystal and core.ecp:
        raise InputError(
            f"{element} has {core.name}, and ECPs cannot be used in a crystal; "
            "use a GTH set, such as the default, or an all-electron one"
        )
    _check_match(element, basis, core, made_for, x2c)
    return core


def log_cores(cores: dict[str, Core], elements: dict[str, str]) -> None:
    """One note per source of potentials, with the electrons that each atom keeps."""
    kept: dict[str, list[str]] = {}
    for label, core in cores.items():
        if core.name:
            kept.setdefault(core.name, []).append(f"{label} ({core.valence(elements[label])})")
    for name, atoms in kept.items():
        logger.info("%s is used on %s; valence electrons in brackets", name, ", ".join(atoms))


def gth_family(xc: str) -> str | None:
    """The pseudopotentials that were made for a functional."""
    from scf.inputs.functionals import same_functional

    served = ((family, name) for family, names in _GTH_FAMILIES.items() for name in names.split())
    return next((family for family, name in served if same_functional(str(xc), name)), None)


def crystal_gth_family(xc: str, element: str, valence: int | None) -> str:
    """The functional's family if it has this element and valence, and else the nearest."""
    from scf.inputs.functionals import parse_functional

    for family in filter(None, [gth_family(xc), "GTH-SCAN" * ("scan" in str(xc).lower())]):
        with suppress(BasisSetError):
            if valence in (None, sum(load_gth_potential(family, element, valence)[0])):
                return family
    return "GTH-PADE" if parse_functional(xc).components == 1 else "GTH-PBE"


def _gth_for_functional(element: str, basis: ElementBasis, xc: str, is_crystal: bool) -> Core:
    family = crystal_gth_family(xc, element, basis.valence) if is_crystal else gth_family(xc)
    if family != gth_family(xc):
        logger.info("%s has no GTH pseudopotential for %s; %s stands in", xc, element, family)
    cause = f"none was made for {printable(str(xc))}"
    if family:
        try:
            return Core(family, pseudo=load_gth_potential(family, element, basis.valence))
        except BasisSetError as error:
            cause = str(error)
    raise InputError(
        f"{basis.name} needs a GTH pseudopotential, and {cause}; choose one, as in --pseudo gth-pbe"
    )


def _check_match(
    element: str, basis: ElementBasis, core: Core, made_for: int | None, x2c: bool
) -> None:
    valence = core.valence(element)
    if made_for is not None and valence != made_for:
        raise InputError(
            f"{basis.name} was made for {made_for} valence electrons on {element}, but {core.name} "
            f"leaves {valence}; choose a matching --basis or --pseudo"
        )
    if basis.gth or basis.ecp:
        return
    # A relativistic contraction is too tight for this test, but its primitives pass it.
    primitives = (Shell(shell.l, alpha) for shell in basis.shells for alpha in shell.exponents)
    all_electron = holds_core(primitives if x2c else basis.shells, element)
    if not all_electron and not core.name:
        raise InputError(
            f"{basis.name} cannot hold the core of {element} (a valence-only or relativistic set) "
            "and has no ECP; use a set with an ECP, a GTH pseudopotential with --pseudo, or --x2c"
        )
    if all_electron and valence < ATOMIC_NUMBERS[element]:
        logger.warning(
            "%s is an all-electron set for %s and was not made for %s",
            *(basis.name, element, core.name),
        )
