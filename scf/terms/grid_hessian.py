"""How a local term of a molecule follows the nuclei to second order, at a fixed density matrix.

With the energy Σ w e(ρ), its potential v and its kernel f, and for two coordinates x and y:

    E_xy = Σ w_xy e + w_x v·ρ_y + ρ_x·p_y + w v·ρ_xy,        p_y = w_y v + w f ρ_y

The matrix changes by that of the potential p_y, and because the functions move. A point moves with
the atom that owns it, so the sums run over patches of one atom's grid. There the owner's
derivatives are minus the sum of the others'.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from integrals import Basis
from integrals.arrays import Floats, Indices
from integrals.compiled.lanes import aligned_empty
from integrals.compiled.scratch import scratch
from integrals.machinery.ranks import Ranks
from integrals.machinery.threads import ThreadSums
from integrals.points import as_block
from scf.resources import in_parallel
from scf.terms.grid import Block
from scf.terms.grid.atomic import Level, cell_radii
from scf.terms.grid.becke import Partition
from scf.terms.grid.contraction import TAU, add_matrices, in_precision
from scf.terms.grid.molecular import NEGLIGIBLE_SHARE, Patch, atomic_patches
from scf.terms.grid.orbitals import DERIVATIVES, OrbitalValues
from scf.terms.grid.staircase import plain_products
from scf.terms.kernel import Changes
from scf.terms.xc import ExchangeCorrelation

# In bohr. Two derivatives are differences of lower ones, which are smooth and exact.
_WEIGHT_STEP, _POINT_STEP = 1e-6, 1e-4
_NEGLIGIBLE_POTENTIAL = 1e-11


class GridHessian:
    """For the `density` of the `occupied` orbitals, as columns for each spin.

    The derivatives of the matrix are taken in the precision of these.

    Attributes:
        hessian: (coordinate, coordinate), with three coordinates for each atom.
        matrix_slopes: (coordinate, spin, function, orbital): the derivative of each spin's matrix,
            times the orbitals.
    """

    def __init__(
        self,
        mol: Any,
        term: ExchangeCorrelation,
        level: Level,
        threshold: float,
        density: Floats,
        occupied: Floats,
        ranks: Ranks,
    ) -> None:
        self._term, self._threshold = term, threshold
        self._density, self._occupied = density, occupied
        basis = Basis.from_pyscf(mol)
        self._orbitals, self._radii = OrbitalValues(basis), cell_radii(basis.symbols, level)
        self._partition, count = Partition.of(basis.centres, self._radii), 3 * basis.n_atoms
        self._atom_of = np.repeat(np.arange(basis.n_atoms), np.diff(basis.offsets))
        self._sums, self._lock = ThreadSums(count, count), threading.Lock()
        self._slopes = np.zeros((count, *occupied.shape))
        patches = ranks.own(atomic_patches(mol, level))
        energies = [found for found in in_parallel(self._add, patches) if found]
        hessian = ranks.sum(self._sums.total() + self._through_weights(energies))
        self.hessian, self.matrix_slopes = 0.5 * (hessian + hessian.T), ranks.sum(self._slopes)

    def _add(self, patch: Patch) -> tuple[Patch, Floats] | None:
        """All but w_xy e. Returns the points that count, with their volumes times e."""
        owner, origin = patch.owner, self._partition.centres[patch.owner]
        shares = self._partition.shares(owner, as_block(patch.offsets + origin))[
            : len(patch.volumes)
        ]
        if not (kept := shares > NEGLIGIBLE_SHARE).any():
            return None
        points = as_block(patch.offsets[kept] + origin)
        volumes, weights = np.zeros(points.shape[1]), aligned_empty(points.shape[1])
        volumes[: kept.sum()] = patch.volumes[kept]
        weights[:] = volumes * self._partition.shares(owner, points)
        sizes = np.abs(weights, out=aligned_empty(len(weights)))
        selection = self._orbitals.select(points, sizes, self._threshold)
        if not len(selection.shells):
            return None
        block = Block(slice(0), points, weights, np.flatnonzero(kept), *selection[:2])
        on_patch = _OnPatch(self._orbitals, block, self._density, self._term.components)
        moves = self._moves(owner, block.functions)
        rho, rho_slopes = on_patch.densities(moves)
        (energy, potential), changes = self._term(rho), np.zeros_like(rho_slopes)
        self._term.linearised(Changes(np.empty(0)))(block, rho, rho_slopes, changes)
        weight_slopes = self._partition.slopes(owner, points, volumes).reshape(len(changes), -1)
        changes = changes * weights + weight_slopes[:, None, None] * potential
        self._sums.local[:] += np.tensordot(rho_slopes, changes, ((1, 2, 3),) * 2)
        self._sums.local[:] += weight_slopes @ np.einsum("yscg,scg->gy", rho_slopes, potential)
        self._sums.local[:] += on_patch.curvature(potential * weights, moves)
        for spin, occupied in enumerate(self._occupied[:, block.functions]):
            slopes = on_patch.matrix_slopes(
                potential[spin] * weights, changes[:, spin], moves, occupied
            )
            for coordinate, slope in slopes:
                with self._lock:
                    self._slopes[coordinate, spin, block.functions] += slope
        return patch._replace(offsets=(points.T - origin)), volumes * energy

    def _moves(self, owner: int, functions: Indices) -> Floats:
        """(atom, function): how far a function moves against the points as an atom moves."""
        atoms = np.arange(len(self._radii))[:, None]
        return (atoms == self._atom_of[functions]) - 1.0 * (atoms == owner)

    def _through_weights(self, energies: list[tuple[Patch, Floats]]) -> Floats:
        centres = self._partition.centres

        def gradient(step: Floats) -> Floats:
            partition, total = Partition.of(centres + step, self._radii), np.zeros_like(centres)
            for patch, values in energies:
                points = as_block(patch.offsets + partition.centres[patch.owner])
                total += partition.gradient(patch.owner, points, values)
            return total.ravel()

        steps = _WEIGHT_STEP * np.eye(centres.size + 1, centres.size).reshape(-1, *centres.shape)
        *moved, at_rest = in_parallel(gradient, list(steps))
        return (np.array(moved) - at_rest) / _WEIGHT_STEP


class _OnPatch:
    """The functions φ on some points. Their parts are the value and, for a GGA, the gradient."""

    def __init__(
        self, orbitals: OrbitalValues, block: Block, density: Floats, components: int
    ) -> None:
        self._orbitals, self._block, self._components = orbitals, block, components
        values = self._evaluated(block.points)
        self._values = scratch("values on a patch", *values.shape)
        self._values[:] = values
        self._parts = 4 if components > 1 else 1
        self._density = density[:, block.functions[:, None], block.functions]
        self._contracted = self._density[:, None] @ self._values[: self._parts]  # Dφ

    def densities(self, moves: Floats) -> tuple[Floats, Floats]:
        """(spin, component, point), and its derivatives with a leading axis of coordinates."""
        shape = len(self._density), self._components, self._values.shape[2]
        rho, slopes = np.empty(shape), np.empty((len(moves), 3, *shape))
        for spin, contracted in enumerate(self._contracted):
            rho[spin] = self._by_function(np.arange(4), contracted).sum(axis=1)
            for axis, rows in enumerate(DERIVATIVES):
                by_function = self._by_function(rows, contracted)
                slopes[:, axis, spin] = (-2 * moves @ by_function).swapaxes(0, 1)
        return rho, slopes.reshape(-1, *shape)

    def _by_function(self, rows: Indices, contracted: Floats) -> Floats:
        """Each function's share of the components, with these rows in the place of its parts."""
        values, shares = self._values, np.zeros((self._components, *contracted.shape[1:]))
        np.multiply(values[rows[0]], contracted[0], out=shares[0])
        for k in range(1, self._parts):
            np.multiply(values[rows[k]], contracted[0], out=shares[k])
            shares[k] += values[rows[0]] * contracted[k]
            if self._components > TAU:
                shares[TAU] += 0.5 * values[rows[k]] * contracted[k]
        return shares

    def curvature(self, potential: Floats, moves: Floats) -> Floats:
        """Σ potential · ρ_xy. Either both functions of a product move, or one moves twice."""
        size, values = moves.shape[1], self._values
        blocks = np.zeros((3, size, 3, size))
        for of_spin, density in zip(potential, self._density, strict=True):
            halved = np.vstack([0.5 * of_spin[:1], of_spin[1:TAU]])
            right = sum(factor * values[DERIVATIVES[:, c]] for c, factor in enumerate(halved))
            half = np.tensordot(values[1:4], right, (2, 2))
            for k in range(1, 4 if self._components > TAU else 1):
                slopes = values[DERIVATIVES[:, k]]
                half += np.tensordot(slopes * (0.25 * of_spin[TAU]), slopes, (2, 2))
            blocks += (half + half.transpose(2, 3, 0, 1)) * density[:, None]
        partners = sum(map(self._weighted, potential, self._contracted))
        twice = self._second_derivatives(partners)[DERIVATIVES[:, 1:] - 4]
        np.einsum("iaja->ija", blocks)[:] += twice
        by_atoms = np.einsum("Aa,iajb,Bb->AiBj", moves, blocks, moves, optimize=True)
        return 2 * by_atoms.reshape(3 * len(moves), -1)

    def _second_derivatives(self, partners: Any) -> Floats:
        """Σ partner · ∂i∂j part, for the six ij and each function."""
        result = np.einsum("cag,ag->ca", self._values[4:], partners[0])
        for k, sign in np.ndindex(self._parts - 1, 2):
            step = (-1) ** sign * _POINT_STEP
            values = self._evaluated(as_block(self._block.points.T + step * np.eye(3)[k]))
            result += np.einsum("cag,ag->ca", values[4:], partners[k + 1]) / (2 * step)
        return result

    def matrix_slopes(
        self, potential: Floats, changes: Floats, moves: Floats, occupied: Floats
    ) -> Iterator[tuple[int, Floats]]:
        """By coordinate: those of one spin, times its orbitals. `changes` are the potentials p."""
        values, parts = self._values, self._parts
        weighted = self._weighted(potential, values[:parts])
        moving = np.array(
            [sum(values[rows[a]] @ weighted[a].T for a in range(parts)) for rows in DERIVATIVES],
            occupied.dtype,
        )
        rounded = in_precision(values[:parts], occupied.dtype)
        products = plain_products(np.arange(size := len(occupied)), rounded)
        for coordinate, change in enumerate(changes):
            along = moves[coordinate // 3]
            if along.any() or abs(change).max() > _NEGLIGIBLE_POTENTIAL:
                halves, rows = np.zeros((1, 1, size, size)), np.flatnonzero(along)
                add_matrices(products, rounded, np.array([change]), halves)
                half = halves[0, 0].astype(occupied.dtype)
                half[rows] -= along[rows, None] * moving[coordinate % 3][rows]
                yield coordinate, (half + half.T) @ occupied

    def _weighted(self, potential: Floats, parts: Floats) -> Floats:
        """What multiplies each part of one function in potential · ρ, given those of the other."""
        weighted = potential[: len(parts), None] * parts[0]
        for k in range(1, len(parts)):
            weighted[0] += potential[k] * parts[k]
            if len(potential) > TAU:
                weighted[k] += 0.5 * potential[TAU] * parts[k]
        return weighted

    def _evaluated(self, points: Floats) -> Floats:
        return self._orbitals(points, self._block.shells, len(self._block.functions), 2)
