"""The first orbitals: from spherical atoms, a density matrix, or an earlier result."""

from __future__ import annotations

import dataclasses
import logging
import math
from typing import Any

import numpy as np

from integrals.arrays import Floats, adjoint, in_single
from integrals.library.elements import element_of
from scf.errors import InputError
from scf.model import KohnSham
from scf.solver.loop import State, iterate
from scf.solver.mixing import Mixer
from scf.solver.moments import has_moments, moments_of, polarised_atoms, starting_moments
from scf.solver.orbitals import Filling, Orbitals, orthonormalised
from scf.solver.projection import as_density, largest_move, projected_density
from scf.solver.solution import Solution

log = logging.getLogger(__name__)

_FIRST_STEP = 0.35  # neutral atoms let too much charge flow, and a whole step would send it back
_FAR_TURNED = 0.87  # the cosine of 30°
_MOST_HALVINGS, _PRODUCTS = 3, 4
_LARGEST_IN_SINGLE = 1e4  # hartree; very tight functions would drown the valence levels in rounding
_SMEARING = 0.01  # kT in hartree
_SORTED = 2e-2  # the residual at which the order of the levels has settled
_MOST_SMEARED_BUILDS = 20


def first_orbitals(
    model: KohnSham, fill: Filling, restart: Any, broken_symmetry: bool, rough: bool
) -> tuple[Orbitals, bool]:
    """The orbitals to start from, and whether they are those of a converged state nearby.

    With `rough`, those from the atoms may be in single precision.
    """
    orbitals, is_near = _guess(model, fill, restart, rough)
    goes_on = is_near or (isinstance(restart, Solution) and not restart.converged)
    is_broken = moments_of(model.mol).any() or (goes_on and has_broken_symmetry(restart))
    is_broken |= np.ndim(restart) == 3 and not np.allclose(*restart)
    if broken_symmetry and not is_broken:
        if not orbitals.is_diagonalised:  # natural orbitals have no highest one
            orbitals = fill(_fock(model, model.system.space.density_of(orbitals.factor)))
        return _break_symmetry(orbitals), False
    return orbitals, is_near


def first_density(model: KohnSham, restart: Any) -> tuple[Floats, bool]:
    """The same for a density matrix, which need not be that of any orbitals."""
    spins, system = len(model.electrons), model.system
    if isinstance(restart, Solution):
        density = as_density(projected_density(restart, system), system)
        is_alike = restart.mol.nelectron == model.mol.nelectron and restart.mol.nao == model.mol.nao
        return _by_spin(density, spins), restart.converged and is_alike
    if restart is not None:
        shape = system.basis.size, system.supercell.size * system.basis.size
        if np.shape(restart) not in (shape, (2, *shape)) or not np.isfinite(restart).all():
            raise InputError(f"a starting density matrix must be finite and of shape {shape}")
        return _by_spin(np.asarray(restart, dtype=float), spins), False
    if spins == 1 or not (moments := starting_moments(model.mol)).any():
        return model.atomic_density(), False
    polarised = polarised_atoms(system.atoms.density, system.basis, moments)
    return system.supercell.in_one_cell(polarised), False


def usable(restart: Any, mol: Any) -> Any:
    """A start for these atoms, or None if it would mislead.

    With stated moments, only a result that has them serves, or a density for each spin.
    """
    moments = moments_of(mol)
    if not isinstance(restart, Solution):
        return restart if not moments.any() or np.ndim(restart) == 3 else None
    if math.isinf(largest_move(restart, mol)):
        log.info("The atoms have moved too far since the last density; starting from the atoms.")
        return None
    serves = restart.mol.nelectron > 0 and (not moments.any() or has_moments(restart, moments))
    return restart if serves else None


def _guess(model: KohnSham, fill: Filling, restart: Any, rough: bool) -> tuple[Orbitals, bool]:
    spins, mol, system = len(fill.electrons), model.mol, model.system
    if restart is None:
        return _from_atoms(model, fill, rough), False
    # A result's natural orbitals will do, unless the occupations change, new functions must be
    # filled, or its matrix does not tell all k-points apart.
    if (
        isinstance(restart, Solution)
        and electrons_in(restart, spins) == fill.electrons
        and restart.mol.nao >= mol.nao
        and not (fill.smearing or restart.settings.smearing)
        and restart.supercell.mesh == system.space.kpoints.supercell.mesh == system.supercell.mesh
    ):
        if rough and spins == system.supercell.size == 1 and _is_predicted(restart, mol):
            projector = system.space.orthonormal_density(restart.density_matrix[None])
            return _spanning(projector, fill), restart.converged
        natural = fill(system.space.fock(-_by_spin(projected_density(restart, system), spins)))
        if restart.mol.nao > mol.nao:  # the projection has lost what the rest must make up for
            orbitals = fill(_fock(model, system.space.density_of(natural.factor)))
        else:
            orbitals = dataclasses.replace(natural, energies=np.zeros_like(natural.energies))
        return orbitals, restart.converged
    density, is_near = first_density(model, restart)
    is_near = is_near and electrons_in(restart, spins) == fill.electrons and not fill.smearing
    return fill(_fock(model, density)), is_near


def _is_predicted(start: Solution, mol: Any) -> bool:
    """Whether it is a closed shell's density that a trajectory expects of these functions."""
    is_here = np.array_equal(start.mol.atom_coords(), mol.atom_coords())
    is_alike = start.density_matrix.shape == (mol.nao, mol.nao) and start.mol._basis == mol._basis
    return is_here and is_alike and start.state is None and start.converged


def _spanning(projector: Floats, fill: Filling) -> Orbitals:
    """The orbitals of what is nearly a projector, by a few products and no diagonalisation."""
    occupations = fill.occupations(np.arange(float(size := projector.shape[-1]))[None])
    vectors = np.random.default_rng(0).normal(size=(1, size, np.count_nonzero(occupations)))
    for _ in range(_PRODUCTS):
        vectors = orthonormalised(projector @ vectors)
    return Orbitals(np.zeros((1, size)), vectors, occupations, np.ones(1))


def _fock(model: KohnSham, density: Floats) -> Floats:
    return model.system.space.fock(model.cheap(density).matrix)


def _from_atoms(model: KohnSham, fill: Filling, rough: bool) -> Orbitals:
    density = first_density(model, None)[0]
    fock = _fock(model, density)
    if len(set(fill.electrons)) > 1 or not np.array_equal(density[0], density[-1]):
        return fill(_after_smeared_iterations(model, fill, fock))
    if rough and abs(fock).max() < _LARGEST_IN_SINGLE:
        fock = in_single(fock)
    return _after_first_response(model, fill, fock)


def _after_first_response(model: KohnSham, fill: Filling, fock: Floats) -> Orbitals:
    """The orbitals of the atoms' Fock matrix plus a share of the response to it.

    The usual share may push a metal's compact d or f levels past the ligands' levels. So if it
    turns an occupied orbital far, the share is halved for as long as that lowers the energy.
    """
    space, first = model.system.space, fill(fock.copy()).occupied()
    response = _fock(model, space.density_of(first.factor)).astype(fock.dtype, copy=False)
    response -= fock
    best = fill(fock + _FIRST_STEP * response)
    if fill.smearing or _smallest_cosine(first, best) > _FAR_TURNED:
        return best
    lowest = model.cheap(space.density_of(best.factor)).energy
    for halvings in range(1, _MOST_HALVINGS + 1):
        trial = fill(fock + _FIRST_STEP / 2**halvings * response)
        if (energy := model.cheap(space.density_of(trial.factor)).energy) >= lowest:
            break
        best, lowest = trial, energy
    return best


def _smallest_cosine(first: Orbitals, second: Orbitals) -> float:
    """Of the angles between the spaces that two sets of orbitals occupy, in any channel."""
    overlaps = adjoint(first.filled) @ second.filled
    squares = np.linalg.eigvalsh(adjoint(overlaps) @ overlaps)[:, ::-1]
    return float(np.sqrt(abs(squares.min(where=first.electrons[:, 0] > 0, initial=1.0))))


def _after_smeared_iterations(model: KohnSham, fill: Filling, fock: Floats) -> Floats:
    """The Fock matrix after some iterations with fractional occupations.

    The atoms' potential has no spin, and puts the levels around an open shell in an arbitrary
    order. Here they share the electrons until the molecule's own potential has sorted them.
    """
    smeared, mixer = dataclasses.replace(fill, smearing=_SMEARING), Mixer()

    def step(state: State) -> Orbitals:
        return smeared(mixer(state, state.commutator))

    states = iterate(model.cheap, model.system.space, smeared(fock), smeared, step)
    for count, state in enumerate(states, 1):
        if state.residual < _SORTED or count == _MOST_SMEARED_BUILDS:
            break
    return mixer(state, state.commutator)


def check_restart(restart: Any, mol: Any) -> None:
    """Refuse a result that belongs to another molecule."""
    if isinstance(restart, Solution) and not same_atoms(restart.mol, mol):
        raise InputError("the restart holds other atoms, or the same in another order")


def same_atoms(first: Any, second: Any) -> bool:
    """Whether two molecules list the same elements."""
    return list(map(element_of, first.elements)) == list(map(element_of, second.elements))


def electrons_in(result: Solution, spins: int) -> tuple[int, ...]:
    """As a `Filling` would count them, or nothing for an open shell that is to become closed."""
    total, excess = result.mol.nelectron, result.multiplicity - 1
    return ((total + excess) // 2, (total - excess) // 2) if spins == 2 else (total,) * (not excess)


def has_broken_symmetry(result: Solution) -> bool:
    """Whether a molecule's spins have parted further than its multiplicity needs."""
    return result.spin_squared > (result.multiplicity**2 - 1) / 4 + 0.1


def _break_symmetry(orbitals: Orbitals) -> Orbitals:
    """Turn HOMO into LUMO by 45°, one way for each spin."""
    vectors = orbitals.vectors.copy()
    for spin, sign in enumerate((1, -1)):
        count = round(orbitals.occupations[spin].sum())
        if 0 < count < vectors.shape[2]:
            frontier = vectors[spin, :, count - 1 : count + 1]
            frontier[:] = frontier @ np.array([[1, -sign], [sign, 1]]) / np.sqrt(2)
    return dataclasses.replace(orbitals, vectors=vectors)


def _by_spin(density: Floats, spins: int) -> Floats:
    if density.ndim == 3 and spins == 2:
        return density
    total = density.sum(axis=0) if density.ndim == 3 else density
    return np.array([total / spins] * spins)
