"""Davidson's method, for the lowest roots or for the answer to a field.

Each iteration solves the equations within a `Subspace`, and adds the residuals, divided by the
diagonal. Near convergence the solutions become anchors, and the iterations go on from there.

New vectors meet the cheap kernels. A few directions, the *anchors*, meet the fine ones too. An
element of the small matrices is a fine one if either of its vectors is an anchor, so the error of
the cheap kernels enters a solution only with the square of its part outside the anchors.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from integrals.arrays import Floats, Indices
from scf.response.casida import Products
from scf.thresholds import Thresholds

Solver = Callable[["Subspace"], tuple[Floats, Floats]]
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

_DEPENDENT = 1e-6  # the share of a vector that must be new
_COLUMNS = 20_000  # that are turned at a time


class Subspace:
    """Orthonormal vectors, of which the first `anchors` have fine products.

    Attributes:
        error: the largest norm by which a fine product has differed from the cheap one.
        shift: the largest change of a diagonal element that came of it.
    """

    def __init__(self, products: Products, size: int, matrices: int, room: int) -> None:
        self._products, self._rows = products, np.empty((room, 1 + matrices, size))
        self.size = self.anchors = 0
        self.error = self.shift = 0.0

    @property
    def vectors(self) -> Floats:
        """(vector, pair)"""
        return self._rows[: self.size, 0]

    @property
    def images(self) -> Floats:
        """The products, as (matrix, vector, pair)."""
        return self._rows[: self.size, 1:].swapaxes(0, 1)

    def matrices(self) -> Floats:
        """The symmetric (matrix, vector, vector) projections."""
        projections, count = self.vectors @ self.images.mT, self.anchors
        projections[:, :count, count:] = projections[:, count:, :count].mT
        return 0.5 * (projections + projections.mT)

    def outside(self, vectors: Floats) -> Floats:
        """What the subspace does not hold of these vectors."""
        return vectors - (vectors @ self.vectors.T) @ self.vectors

    def has_room_for(self, count: int) -> bool:
        """Whether so many vectors can be added without a larger array."""
        return min(self.size + count, self._rows.shape[2]) <= len(self._rows)

    def extend(self, candidates: Floats, least: Floats | float = 0.0) -> int:
        """Add those of which more than the share `least` is new. Returns their number."""
        if not self.has_room_for(len(candidates)):
            self._rows = np.pad(self._rows, ((0, len(candidates)), (0, 0), (0, 0)))
        start, norms = self.size, np.linalg.norm(candidates, axis=1, keepdims=True)
        limits = np.broadcast_to(np.maximum(least, _DEPENDENT), len(candidates))
        for vector, limit in zip(self.outside(candidates / (norms + 1e-300)), limits, strict=True):
            new = self._rows[start : self.size, 0]
            vector -= (new @ vector) @ new
            if (length := np.linalg.norm(vector)) > limit:
                self._rows[self.size, 0], self.size = vector / length, self.size + 1
        if self.size > start:
            new, old = self._rows[start : self.size], self._rows[:start, 0]
            again = new[:, 0] - (new[:, 0] @ old.T) @ old  # rounding has left some of the old ones
            new[:, 0] = np.linalg.inv(np.linalg.cholesky(again @ again.T)) @ again
            new[:, 1:] = self._products(new[:, 0], False)
        return self.size - start

    def anchor(self, combinations: Floats) -> None:
        """Make anchors of these combinations of the vectors."""
        count = self._bring_forward(combinations)
        new = self._rows[self.anchors : self.anchors + count]
        fine = self._products(new[:, 0], True)
        errors = fine - new[:, 1:]
        self.error = max(self.error, float(np.linalg.norm(errors, axis=2).max()))
        self.shift = max(self.shift, float(abs(np.sum(errors * new[:, :1], axis=2)).max()))
        new[:, 1:], self.anchors = fine, self.anchors + count

    def collapse(self, combinations: Floats) -> None:
        """Keep only the anchors and these combinations of the vectors."""
        self.size = self.anchors + self._bring_forward(combinations)

    def _bring_forward(self, combinations: Floats) -> int:
        """Turn the vectors behind the anchors, so that the first of them span `combinations`."""
        _, values, turn = np.linalg.svd(combinations[:, self.anchors :])
        rest = self._rows[self.anchors : self.size].reshape(len(turn), -1)
        for start in range(0, rest.shape[1], _COLUMNS):
            rest[:, start : start + _COLUMNS] = turn @ rest[:, start : start + _COLUMNS]
        return int(np.sum(values > _DEPENDENT * values.max(initial=0.0)))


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
        span: those from which a stopped search can go on, as rows.
    """

    cycle: int
    converged: int
    wanted: int
    residual: float
    vectors: int
    fine: bool
    solutions: Solutions | None = None
    span: Floats | None = None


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

    def lowest_roots(
        self, solve: Solver, wanted: int, span: Floats | None = None
    ) -> Iterator[Step]:
        """The iterations for the lowest of the solutions that `solve` gives in ascending order."""
        levels = np.sort(self.diagonal)
        last = levels[min(guesses_for(wanted), len(levels)) - 1]
        count = min(int(np.sum(levels <= last + _DEGENERATE)), 2 * guesses_for(wanted))
        if span is not None:
            return self._iterate(solve, span.astype(float), wanted, count)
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
            if sources is None:
                span = parts.reshape(-1, space.size) @ space.vectors
                step = step._replace(span=span.astype(np.float32))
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
