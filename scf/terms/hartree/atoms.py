"""Neutral spherical atoms: the first guess, and the reference from which the density is fitted."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
from pyscf import gto, lib
from pyscf.data import elements
from pyscf.gto.ecp import core_configuration
from pyscf.scf import atom_hf, hf
from scipy.linalg import block_diag
from scipy.special import gamma, gammainc

import integrals
from integrals import Basis
from integrals.arrays import Floats
from integrals.library.elements import atomic_number, element_of
from integrals.potential import SphericalCharge, SphericalPotential
from integrals.shells import AtomBasis
from integrals.shg.scalars import terms_of
from lri.cache import NO_CACHE, Cache
from scf.errors import InputError
from scf.terms.kernel import LinearTerm
from scf.terms.relativity import with_x2c
from scf.terms.term import Contribution, FixedMatrix

_CLOUD_RATIO = 1.5  # between neighbouring exponents: the cloud then misses less than 1e-9 hartree

# An evenly filled f shell repels itself, and would escape into a function as wide as this.
_TOO_DIFFUSE, _FROM_L = 0.02, 2

# PySCF's defaults, which a user's configuration of it may replace.
_SOLVER = {
    "init_guess": "minao",
    "conv_tol": 1e-9,
    "conv_tol_grad": None,
    "conv_check": True,
    "max_cycle": 50,
    "diis": True,
    "diis_space": 8,
    "diis_start_cycle": 1,
    "diis_damp": 0,
    "damp": 0,
    "level_shift": 0,
    "direct_scf_tol": 1e-13,
}

_XENON = 54
_TIGHT_F = 5.0  # a 4f shell needs larger exponents than this; polarising functions stay below


@dataclass(frozen=True)
class SphericalAtoms:
    """The atoms of a molecule, each from Hartree-Fock with evenly filled shells.

    Attributes:
        blocks: their density matrices.
        charges: each atom's electrons as a short sum of s-type Gaussians.
        clouds: the same sums as a basis, with one function per atom that has electrons.
    """

    blocks: list[Floats]
    charges: list[SphericalCharge]
    clouds: Basis

    @property
    def density(self) -> Floats:
        """The block-diagonal density matrix D0."""
        return block_diag(*self.blocks)


def spherical_atoms(
    mol: Any, basis: Basis, cache: Cache = NO_CACHE, x2c: bool = False
) -> SphericalAtoms:
    """The atoms of `mol`, whose functions are `basis`. With `x2c` they are relativistic."""
    labels = [mol.atom_symbol(atom) for atom in range(mol.natm)]
    functions, densities = dict(zip(labels, basis.atoms, strict=True)), {}
    for label, atom_basis in functions.items():
        atom = labels.index(label)
        potentials = [
            table.get(label, table.get(element_of(label))) for table in (mol._ecp, mol._pseudo)
        ]
        zeta = float(mol._env[mol._atm[atom, gto.PTR_ZETA]])
        number, charge = atomic_number(label), int(mol.atom_charge(atom))
        content = [element_of(label), charge, zeta, atom_basis.digest, potentials]
        if valence := corrected_valence(number, number - charge, atom_basis):
            content.append(valence)
        if any(_is_too_diffuse(f.l, f.exponents) for f in atom_basis.functions):
            content.append(_TOO_DIFFUSE)
        content += ["x2c"] * x2c
        compute = partial(_atomic_density, mol, atom, atom_basis, x2c)
        (densities[label],) = cache.fetch("atom", content, partial(_once, repr(content), compute))
    charges = {label: _cloud(functions[label], densities[label].tobytes()) for label in functions}
    clouds = {label: charge.as_function() for label, charge in charges.items()}
    return SphericalAtoms(
        blocks=[densities[label] for label in labels],
        charges=[charges[label] for label in labels],
        clouds=Basis([clouds[label] for label in labels], basis.centres),
    )


def _once(key: str, compute: Callable[[], list[Floats]]) -> list[Floats]:
    """An atom does not depend on the geometry, so an optimisation need not solve it again."""
    if not (slot := _slot(key)):
        slot[:] = compute()
    return [array.copy() for array in slot]


@lru_cache(maxsize=256)
def _slot(key: str) -> list[Floats]:
    return []


def _atomic_density(mol: Any, atom: int, functions: AtomBasis, x2c: bool) -> list[Floats]:
    """The density matrix of one neutral atom in its own functions. A ghost's is zero."""
    density, label = np.zeros((functions.size, functions.size)), mol.atom_symbol(atom)
    if not mol.atom_charge(atom):
        return [density]
    # Empty l change nothing in a spherical atom, and would cost most of its time.
    number = atomic_number(label)
    valence = corrected_valence(number, number - mol.atom_charge(atom), functions)
    shells = valence or elements.NRSRHF_CONFIGURATION[number]
    top = max(l for l, electrons in enumerate(shells) if electrons)
    alone = mol.copy(deep=False)
    alone._atom, alone._atm, alone.verbose = [mol._atom[atom]], mol._atm[atom : atom + 1], 0
    alone._nelectron = None
    # With any pseudopotential in sight, PySCF would take the nucleus from an all-electron atom.
    alone._pseudo = {label: mol._pseudo[label]} if label in mol._pseudo else {}
    shell_ids = mol.atom_shell_ids(atom)
    used = [
        mol.bas_angular(i) <= top and not _is_too_diffuse(mol.bas_angular(i), mol.bas_exp(i))
        for i in shell_ids
    ]
    alone._bas = mol._bas[shell_ids[used]]
    ecp = np.asarray(mol._ecpbas, np.int32).reshape(-1, gto.BAS_SLOTS)  # flat, if unpickled empty
    alone._ecpbas = ecp[ecp[:, gto.ATOM_OF] == atom]
    alone._bas[:, gto.ATOM_OF] = alone._ecpbas[:, gto.ATOM_OF] = 0
    try:
        spherical = lib.temporary_env(gto.Mole, cart=False)  # its guess builds a Mole of its own
        with lib.with_omp_threads(1), spherical, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # PySCF's notes on its own internals
            orbitals, occupations = _atomic_orbitals(alone, valence, x2c)
    except (AssertionError, IndexError, RuntimeError, ValueError):
        raise InputError(
            f"the basis and core potential of {label} cannot hold the neutral atom; "
            "choose another basis"
        ) from None
    kept = np.flatnonzero(np.repeat(used, np.diff(mol.ao_loc_nr())[shell_ids]))
    density[np.ix_(kept, kept)] = (orbitals * occupations) @ orbitals.T
    return [density]


def _is_too_diffuse(l: int, exponents: Iterable[float]) -> bool:
    return l >= _FROM_L and max(exponents) < _TOO_DIFFUSE


def _atomic_orbitals(
    alone: Any, valence: tuple[int, ...] | None, x2c: bool
) -> tuple[Floats, Floats]:
    """Orbitals and occupations, with `valence` electrons in each l or else in PySCF's shells."""
    electrons = int(alone.atom_charge(0))
    alone.charge, alone.spin, alone.enuc, alone.a = 0, electrons % 2, 0, None
    if x2c and electrons > 2:
        core = with_x2c(hf.RHF(alone)).get_hcore()
        return _solved(atom_hf.AtomSphAverageRHF(alone), get_hcore=lambda *_: core)
    if alone._pseudo:
        from pyscf.scf.atom_hf_pp import AtomHF1ePP as OneElectron
        from pyscf.scf.atom_hf_pp import AtomSCFPP as Solver
    else:
        OneElectron, Solver = atom_hf.AtomHF1e, atom_hf.AtomSphAverageRHF
    if valence is None and not alone.nao:
        return np.zeros((0, 0)), np.zeros(0)
    if valence is None:
        return _solved((OneElectron if electrons == 1 else Solver)(alone))
    by_l = []
    for l, electrons in enumerate(valence):
        count = alone._bas[alone._bas[:, gto.ANG_OF] == l, gto.NCTR_OF].sum()
        by_l.append(
            np.repeat((electrons / (2 * l + 1) - 2 * np.arange(count)).clip(0, 2), 2 * l + 1)
        )
    occupations = np.concatenate(by_l)
    return _solved(Solver(alone), init_guess="1e", get_occ=lambda *_: occupations)


def _solved(solver: Any, **attributes: Any) -> tuple[Floats, Floats]:
    solver.gcp = False  # looking for this attribute would import all of PySCF
    solver.chkfile = None  # else it writes a scratch file
    chosen = {name: vars(solver).get(name, value) for name, value in _SOLVER.items()}
    solver.run(**chosen | attributes)
    return solver.mo_coeff, solver.mo_occ


@lru_cache(maxsize=256)
def _cloud(atom: AtomBasis, matrix: bytes) -> SphericalCharge:
    """Fit a spherical density by s-type Gaussians in the Coulomb metric, keeping its charge.

    That metric is ∫ Q(r)²/r² dr over the enclosed charge Q, so the fit is a least-squares problem
    on a radial grid. What it misses becomes part of δρ, and so is an error of second order.
    """
    density = np.frombuffer(matrix).reshape(atom.size, atom.size)
    if not density.any():
        return SphericalCharge((), ())
    shell, alpha, weight = terms_of(atom.packed)
    l, first = atom.packed.l[shell], atom.packed.first_function[shell]
    products = density[np.ix_(first, first)] * np.outer(weight, weight)
    i, j = np.nonzero((l[:, None] == l) & (products != 0))
    exponents, power = alpha[i] + alpha[j], l[i] + 1.5
    charges = products[i, j] * 2 * np.pi * gamma(power) / exponents**power

    low, high = exponents.min(), exponents.max()
    count = math.ceil(math.log(high / low, _CLOUD_RATIO))
    fitted = low * _CLOUD_RATIO ** np.arange(-1, count + 2)
    r2 = np.geomspace(1e-3 / high, 60 / low, 6 * len(fitted))[:, None]
    scale = r2**-0.25  # on an even grid in log r, the integrand is Q²/r
    enclosed, target = gammainc(1.5, fitted * r2), gammainc(power, exponents * r2) @ charges
    # The last Gaussian takes the charge that the others leave.
    last, whole = enclosed[:, -1], charges.sum()
    rest = np.linalg.lstsq(
        scale * (enclosed[:, :-1] - last[:, None]),
        scale[:, 0] * (target - whole * last),
        rcond=1e-11,
    )[0]
    return SphericalCharge(tuple(fitted.tolist()), (*rest.tolist(), float(whole - rest.sum())))


def corrected_valence(number: int, core: int, functions: AtomBasis) -> tuple[int, ...] | None:
    """The valence electrons of each l, or None where PySCF's serve.

    PySCF takes the configuration of lowest spherical energy, which gives scandium a 4p electron.
    A minimal set has no room for that, and gets the ground state's.
    """
    if valence := _f_block_valence(number, core, functions):
        return valence
    if has_room(functions, beyond_core(elements.NRSRHF_CONFIGURATION[number], core)):
        return None
    valence = beyond_core(elements.CONFIGURATION[number], core)
    return valence if has_room(functions, valence) else None


def beyond_core(whole: Sequence[int], core: int) -> tuple[int, ...]:
    """The electrons of each l outside a core of full shells. Empty if there is no such core."""
    try:
        inner = np.multiply(core_configuration(core), (2, 6, 10, 14))
    except RuntimeError:
        return ()
    return tuple(np.subtract(whole, inner).tolist())


def has_room(functions: AtomBasis, valence: tuple[int, ...]) -> bool:
    """Whether the functions can take so many electrons of each l."""
    room = 2 * np.bincount(functions.function_l, minlength=4)
    return bool(valence) and all(0 <= electrons <= room[l] for l, electrons in enumerate(valence))


def _f_block_valence(number: int, core: int, functions: AtomBasis) -> tuple[int, ...] | None:
    """The valence electrons if the core may end within the f shell, and else None.

    A core of 54 is xenon's, as in CRENBL, or else 46 electrons and an open 4f shell. PySCF always
    takes it for the latter, and counts an open f shell in the core as a full one.
    """
    is_lanthanide = 57 <= number <= 71 and 46 < core < 60
    if not is_lanthanide and not (89 <= number <= 103 and 78 < core < 92):
        return None
    beyond_s_and_p = number - core - 10  # two outer s shells and one p shell
    has_4f = any(f.l == 3 and max(f.exponents) > _TIGHT_F for f in functions.functions)
    if core == _XENON and (has_4f or beyond_s_and_p < 0):
        return beyond_core(elements.NRSRHF_CONFIGURATION[number], core)
    return (4, 6, beyond_s_and_p, 0) if beyond_s_and_p >= 0 else None


class AtomicHartree(LinearTerm):
    """(ρ|ρ0) - ½(ρ0|ρ0), which is linear in the density matrix."""

    def __init__(
        self, atoms: SphericalAtoms, potential: SphericalPotential, matrix: Floats
    ) -> None:
        self._atoms, self._potential, self._matrix = atoms, potential, FixedMatrix(matrix)
        self._self_energy = 0.5 * integrals.coulomb(atoms.clouds).sum()

    def __call__(self, density: Floats) -> Contribution:
        return self._matrix("hartree", density, -self._self_energy)

    def gradient(self, density: Floats) -> Floats:
        """The spherical atoms move with their nuclei."""
        clouds = self._atoms.clouds
        repulsion = integrals.forces(integrals.coulomb, clouds, weights=np.ones((clouds.size,) * 2))
        return self._potential.gradient(self._atoms.charges, density.sum(axis=0)) + 0.5 * repulsion
