"""Davidson's method, for the lowest roots or for the answer to a field.

Each iteration solves the equations within a `Subspace`, and adds the residuals, divided by the
diagonal. Near convergence the solutions become anchors, and the iterations go on from there.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from integrals.arrays import Floats, Indices
from scf.response.casida import Products
from scf.response.subspace import Subspace
from scf.thresholds import Thresholds

Solver = Callable[[Subspace], tuple[Floats, Floats]]
"""Gives frequencies, and X or (X, Y) over the subspace's vectors as (solution, part, vector)."""

_SMALLEST_SHIFT = 0.02  # hartree: the diagonal is known no better
_CAUTION = 3.0  # on what second order says that a root may yet fall
_ANCHOR_FROM = 10.0  # tolerances; the fine kernels would undo any closer convergence
# In hartree. An anchored solution moves on where the cheap kernels are worst, and in a doubly
# augmented set they are so far off there.
_ROUGH = 0.05
_NEARLY_ROUGH = 0.6  # such a solution joins a fine pass, rather than need one of its own later
_NOISE = 0.02  # in a guess, so that no symmetry is left out
_DEGENERATE = 1e-4  # hartree


class Solutions(NamedTuple):
    """The frequencies, X or (X, Y) as (solution, part, pair), and which have converged."""

    frequencies: Floats
    amplitudes: Floats
    converged: Indices


class Step(NamedTuple):
    """One iteration of a response. The last one has the `solutions`.

    Attributes:
        converged: how many of the `wanted` solutions have.
        residual: the largest norm among theirs, in hartree.
        vectors: how many it gave to the kernels, which were the `fine` or the cheap ones.
    """

    cycle: int
    converged: int
    wanted: int
    residual: float
    vectors: int
    fine: bool
    solutions: Solutions | None = None


def guesses_for(wanted: int) -> int:
    """How many roots a search follows, since a higher guess may end among the lowest."""
    return 2 * wanted + 4


def room_for(wanted: int) -> int:
    """The vectors that a search holds."""
    return 6 * guesses_for(wanted)


class Davidson(NamedTuple):
    """A search on the `products` of one matrix or of A and B, as `parts` says.

    Roots above `anchored_below` are left to the cheap kernels.
    """

    products: Products
    parts: int
    diagonal: Floats
    limits: Thresholds
    cycles: int
    anchored_below: float = math.inf

    def lowest_roots(self, solve: Solver, wanted: int) -> Iterator[Step]:
        """The iterations for the lowest of the solutions that `solve` gives in ascending order."""
        levels = np.sort(self.diagonal)
        last = levels[min(guesses_for(wanted), len(levels)) - 1]
        count = min(int(np.sum(levels <= last + _DEGENERATE)), 2 * guesses_for(wanted))
        guesses = np.random.default_rng(0).normal(size=(count, len(levels)))
        guesses /= (self.diagonal - levels[0] + 0.2) ** 4
        guesses *= _NOISE / np.linalg.norm(guesses, axis=1, keepdims=True)
        guesses[range(count), np.argsort(self.diagonal, kind="stable")[:count]] = 1.0
        return self._iterate(solve, guesses, wanted, count)

    def answers(self, solve: Solver, sources: Floats, frequency: float) -> Iterator[Step]:
        """The iterations for (A - ω) X + B Y = B X + (A + ω) Y = source, or for one matrix."""
        guesses = sources / self._shifts(np.array([frequency]))[:, 0]
        return self._iterate(solve, guesses, len(sources), len(sources), sources)

    def _iterate(
        self, solve: Solver, guesses: Floats, wanted: int, kept: int, sources: Floats | None = None
    ) -> Iterator[Step]:
        size, tolerance = len(self.diagonal), self.limits.response_residual
        space = Subspace(self.products, size, self.parts, min(room_for(wanted), size))
        added, fine = space.extend(guesses), False
        del guesses
        for cycle in range(1, self.cycles + 1):
            frequencies, parts = (found[:kept] for found in solve(space))
            lengths = np.linalg.norm(parts, axis=(1, 2))[:, None, None] + 1e-300
            residuals = _residuals(space, parts, sources) / lengths
            norms = np.linalg.norm(residuals, axis=2)
            errors, steps = np.linalg.norm(norms, axis=1), residuals / self._shifts(frequencies)
            gains = np.einsum("rpn,rpn->r", abs(residuals), abs(steps))
            del residuals
            # A further root counts for as long as it may still fall among the wanted ones.
            reach = frequencies - _CAUTION * gains - 2 * space.shift
            counts = (np.arange(len(parts)) < wanted) | (reach < frequencies[wanted - 1])
            roughness = self._roughness(space, parts / lengths)
            roughness *= (counts & (frequencies < self.anchored_below))[:, None]
            rough = roughness > 1
            is_open = counts & (errors > tolerance)
            done = ~(is_open | rough.any(axis=1))[:wanted]
            done[-1] &= not is_open.any() and not rough.any()
            step = Step(cycle, int(done.sum()), wanted, float(errors[:wanted].max()), added, fine)
            if done.all() or cycle == self.cycles or not added:
                found = Solutions(frequencies[:wanted], parts[:wanted] @ space.vectors, done)
                yield step._replace(solutions=found)
                return
            yield step
            if fine := bool(rough.any() and errors[counts].max() < _ANCHOR_FROM * tolerance):
                chosen = roughness > _NEARLY_ROUGH
                space.anchor((parts / lengths)[chosen])
                added = int(chosen.sum())
            else:
                is_open &= ~(rough.any() & (errors < _ANCHOR_FROM * tolerance))
                if not space.has_room_for(self.parts * int(is_open.sum())):
                    space.collapse((parts / lengths).reshape(-1, space.size))
                added = _extend(space, steps[is_open], norms[is_open])

    def _shifts(self, frequencies: Floats) -> Floats:
        """The diagonal less ω for X, and plus ω for Y, kept away from zero."""
        signs = np.array([-1.0, 1.0])[: self.parts, None]
        shifts = self.diagonal + signs * frequencies[:, None, None]
        return np.copysign(np.maximum(abs(shifts), _SMALLEST_SHIFT), shifts)

    def _roughness(self, space: Subspace, parts: Floats) -> Floats:
        """Over 1 where X or Y lies too far outside the anchors for the cheap kernels."""
        squares = np.sum(parts[..., space.anchors :] ** 2, axis=2)
        if not space.anchors:
            return 2.0 * (squares > 0.2)
        errors = np.where(np.sum(parts**2, axis=2) > 0.2, max(space.error, _ROUGH), space.error)
        return squares * errors / (self.limits.response_anchor + 1e-300)


def _residuals(space: Subspace, parts: Floats, sources: Floats | None) -> Floats:
    """The terms in ω lie within the subspace, where the equations are solved, and so drop out."""
    rows = parts.reshape(-1, space.size)
    residuals = rows @ space.images[0]
    if parts.shape[1] == 2:
        residuals += parts[:, ::-1].reshape(rows.shape) @ space.images[1]
    if sources is not None:
        residuals -= np.repeat(sources, parts.shape[1], axis=0)
    return space.outside(residuals).reshape(*parts.shape[:2], -1)


def _extend(space: Subspace, steps: Floats, norms: Floats) -> int:
    """The steps of X and Y are much alike, so the lesser is added only if enough of it is new."""
    order = np.argsort(-norms, axis=1).T
    rows = np.broadcast_to(np.arange(len(norms)), order.shape)
    least = 0.5 * norms.max(axis=1) / (norms[rows, order] + 1e-300)
    least[0] = 0.0
    return space.extend(steps[rows, order].reshape(least.size, -1), least.ravel())
