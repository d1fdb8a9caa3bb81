"""The checked PySCF molecule that a calculation starts from."""

from __future__ import annotations

import json
import logging
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from integrals import Basis
from integrals.library import BasisSetError, BasisSpec, ElementBasis, load_element_bases
from integrals.library.elements import atomic_number, element_of
from integrals.library.records import shells_to_pyscf, sorted_by_l
from integrals.library.spelling import name_key
from integrals.shells import AtomBasis
from scf.errors import InputError
from scf.inputs.assembly import assemble
from scf.inputs.cell import crystal_of
from scf.inputs.cores import Core, choose_core, log_cores
from scf.inputs.electrons import (
    choose_crystal,
    choose_moments,
    choose_state,
    with_magmoms,
    with_spin,
)
from scf.inputs.functionals import composite_of
from scf.inputs.geometry import check_separation, ghost_indices
from scf.inputs.sources import Source, ghost_label, read_source, unused_label

if TYPE_CHECKING:
    from pyscf.gto import Mole

logger = logging.getLogger(__name__)

DEFAULT_BASIS = "def2-SVP"
DEFAULT_CRYSTAL_BASIS = "DZVP-MOLOPT-SR-GTH"
MAX_ORBITAL_L = 6
_LIGHT = 20

_RELATIVISTIC_NAME = re.compile(r"dk[h23]*$|x2c|zora|^anorcc|^ano$|^dyall")


def build_molecule(
    source: Any,
    *,
    basis: BasisSpec | None = None,
    charge: int | None = None,
    multiplicity: int | None = None,
    pseudo: BasisSpec | None = None,
    xc: str = "pbe",
    unit: str = "angstrom",
    ghosts: Iterable[int] = (),
    x2c: bool = False,
    magmoms: Any = None,
    free_spin: bool = False,
) -> Mole:
    """A new, built, silent `Mole` with spherical functions, in bohr and not reoriented.

    Its `magmom` holds the atoms' moments if the source has opposite ones, and else zeros.
    With a cell, it holds that cell's atoms as they are given, and the rest in `crystal`.

    Args:
        source: the path of an xyz, CIF or POSCAR file with one frame, a `Geometry`, ASE `Atoms`,
            or PySCF's `Mole` or `Cell`.
        basis: a name, a path or a choice per element. By default a Mole's own, else that of a
            3c method, else def2-SVP, or DZVP-MOLOPT-SR-GTH for a crystal.
        charge, multiplicity: by default as the source states, else neutral and the lowest.
        pseudo: GTH pseudopotentials, chosen as a basis is. ECPs come with their basis.
        xc: the functional, which picks the pseudopotential for a GTH basis that is given none.
        unit: of the coordinates in a file.
        ghosts: atoms, counted from 0, to turn into ghosts besides those that the source marks.
        x2c: whether the Hamiltonian is relativistic, as the basis should then be.
        magmoms: moments by atom or element, in the place of the source's.
        free_spin: mark a multiplicity that nothing states, so that `run` searches for it.

    Raises:
        InputError: for anything that cannot be calculated as given.
    """
    given = with_magmoms(read_source(source, unit), magmoms)
    geometry = given.geometry
    check_separation(geometry)
    is_crystal, method = bool(geometry.cell), composite_of(xc)
    if is_crystal and method and method.basis:
        raise InputError(
            f"{method.name} is a 3c method, which cannot be used in a crystal; "
            "choose a functional with D3 or D4, such as r2scan-d4"
        )
    absent = set(ghost_indices([*geometry.ghosts, *ghosts], len(geometry.symbols)))
    labels = [ghost_label(label) if i in absent else label for i, label in enumerate(given.labels)]
    elements = dict(zip(labels, geometry.symbols, strict=True))
    real = [label for i, label in enumerate(labels) if i not in absent]
    if not real:
        raise InputError("all atoms are ghosts, which leaves no electrons")
    try:
        bases = _choose_bases(given, elements, basis, default_basis(xc, is_crystal))
        cores = {
            label: choose_core(
                elements[label],
                bases[label],
                pseudo,
                xc,
                _mole_core(given, label, basis is None),
                is_crystal,
                x2c,
            )
            for label in dict.fromkeys(real)
        }
    except BasisSetError as error:
        raise InputError(str(error)) from None
    _warn_of_hamiltonian(bases, cores, x2c)
    if not (hasattr(source, "_bas") and crystal_of(source)):  # one of ours has been noted before
        log_cores(cores, elements)
    neutral_electrons = sum(cores[label].valence(elements[label]) for label in real)
    is_fragment = len(absent) > len(geometry.ghosts)
    is_spin_given = multiplicity is not None
    charge, multiplicity = choose_state(given, neutral_electrons, charge, multiplicity, is_fragment)
    names = _safe_labels(elements, cores)
    mol = assemble(
        [
            (names[label], xyz)
            for label, xyz in zip(labels, geometry.coordinates.tolist(), strict=True)
        ],
        basis={names[label]: shells_to_pyscf(chosen.shells) for label, chosen in bases.items()},
        ecp=_plain({names[label]: core.ecp for label, core in cores.items() if core.ecp}),
        pseudo=_plain({names[label]: core.pseudo for label, core in cores.items() if core.pseudo}),
        charge=charge,
        spin=multiplicity - 1,
        moments=choose_moments(given, absent, multiplicity),
        crystal=choose_crystal(given, absent, multiplicity, is_spin_given),
    )
    _check_room(mol)
    if method and method.basis and (basis is not None or given.bases):
        _warn_of_other_basis(mol, method.name, method.basis)
    is_stated = is_spin_given or geometry.multiplicity == multiplicity or any(mol.magmom)
    return with_spin(mol, mol.spin, True) if free_spin and not (is_stated or is_crystal) else mol


def default_basis(xc: str, is_crystal: bool = False) -> str:
    """The basis that a functional gets if none is chosen."""
    if is_crystal:
        return DEFAULT_CRYSTAL_BASIS
    return ((method := composite_of(xc)) and method.basis) or DEFAULT_BASIS


def has_basis(mol: Mole, name: str) -> bool:
    """Whether a Mole has the functions of this set, under whatever name it holds them."""
    try:
        named = Basis.from_name(name, list(map(element_of, mol.elements)), mol.atom_coords())
    except BasisSetError:
        return False
    return all(map(_same_functions, named.atoms, Basis.from_pyscf(mol).atoms))


def _warn_of_other_basis(mol: Mole, method: str, name: str) -> None:
    if not has_basis(mol, name):
        logger.warning(
            "%s was fitted in its own basis, %s. With another basis this is not that method, "
            "and its corrections do not apply.",
            method,
            name,
        )


def _same_functions(first: AtomBasis, second: AtomBasis) -> bool:
    one, other = (
        sorted({(f.l, f"{alpha:.3e}") for f in atom.functions for alpha in f.exponents})
        for atom in (first, second)
    )
    return first.size == second.size and one == other


def _choose_bases(
    source: Source, elements: dict[str, str], spec: BasisSpec | None, default: str
) -> dict[str, ElementBasis]:
    if spec is None and source.bases:
        bases = {label: _mole_basis(source, label) for label in elements}
    else:
        loaded = load_element_bases(default if spec is None else spec, elements.values())
        bases = {
            label: replace(loaded[element], shells=sorted_by_l(loaded[element].shells))
            for label, element in elements.items()
        }
    for label, basis in bases.items():
        if (top_l := _top_l(basis)) > MAX_ORBITAL_L:
            raise InputError(
                f"{basis.name} has l = {top_l} on {label}; the highest supported is {MAX_ORBITAL_L}"
            )
    for name in dict.fromkeys(b.name for b in bases.values() if b.cartesian and _top_l(b) > 1):
        logger.info("%s is Cartesian by custom; spherical functions are used", name)
    return bases


def _warn_of_hamiltonian(bases: dict[str, ElementBasis], cores: dict[str, Core], x2c: bool) -> None:
    """A contracted core suits one Hamiltonian. That matters from the 3d metals on."""
    remarks = {}
    for label, basis in bases.items():
        is_relativistic = _RELATIVISTIC_NAME.search(name_key(basis.name))
        is_heavy = label in cores and not cores[label].ecp and atomic_number(label) > _LIGHT
        if is_relativistic and not x2c:
            remarks[basis.name] = (
                "was made for a relativistic Hamiltonian, which is not used (--x2c)"
            )
        elif x2c and is_heavy and not is_relativistic and "Mole" not in basis.name:
            remarks[basis.name] = "may be contracted without relativity; x2c-svpall suits --x2c"
    for name, remark in remarks.items():
        logger.warning("%s %s", name, remark)


def _top_l(basis: ElementBasis) -> int:
    return max(shell.l for shell in basis.shells)


def _mole_basis(source: Source, label: str) -> ElementBasis:
    basis = source.bases.get(label) or source.bases.get(label.removeprefix(ghost_label("")))
    if basis is None:
        raise InputError(f"the Mole has no basis functions for {label}")
    return basis


def _mole_core(source: Source, label: str, keeps_basis: bool) -> Core:
    """A Mole's potential. An ECP belongs to its basis, and goes when that is replaced."""
    if label in source.pseudos:
        return Core("the Mole's pseudopotential", pseudo=source.pseudos[label])
    if label in source.ecps and keeps_basis:
        return Core("the Mole's ECP", ecp=source.ecps[label])
    if label in source.ecps:
        logger.info("the Mole's ECP on %s is dropped together with its basis", label)
    return Core()


def _safe_labels(elements: dict[str, str], cores: dict[str, Core]) -> dict[str, str]:
    """The labels for PySCF, which would put the ECP of `I` also on an `I1` that has none."""
    names = {label: label for label in elements}
    for element in sorted({elements[label] for label, core in cores.items() if not core.ecp}):
        if element in cores and cores[element].ecp:
            names[element] = unused_label(element, names.values())
    return names


def _check_room(mol: Mole) -> None:
    if mol.nelec[0] > mol.nao:
        raise InputError(
            f"{mol.nelec[0]} electrons of one spin do not fit into {mol.nao} basis function(s)"
        )


def _plain(data: dict[str, Any]) -> dict[str, Any]:
    """A copy made of lists and Python numbers."""
    return json.loads(json.dumps(data, default=lambda value: value.tolist()))
