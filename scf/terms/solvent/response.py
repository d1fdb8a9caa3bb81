"""The charges that a potential v induces on the surface, and their energy ½ q·v.

S is the Coulomb matrix of the surface, and X = DA/2π its double layer: D_ij = n_j·∇_j S_ij, and A
holds the areas. Neither is stored. With the share f of a conductor's screening:

    C-PCM      q = -f S⁻¹ v
    IEF-PCM    q = S⁻¹ ((1 - f) u - v),        (1 - f X) u = v
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from integrals.arrays import Floats
from integrals.machinery.ranks import Ranks
from lri.conjugate_gradients import Map, ascend
from scf.terms.solvent.surface import GROUP, Surface

_MOST_DIRECTIONS = 300


class Response(Protocol):
    """A model of the continuum."""

    surface: Surface

    def __call__(self, potential: Floats) -> tuple[float, Floats]:
        """The energy, and its derivative by the potential."""

    def gradient(self) -> Floats:
        """The (n_atoms, 3) gradient at the last potential, held fixed."""


class Conductor:
    """C-PCM. `tolerance` is the energy that the search for the charges may leave."""

    def __init__(self, surface: Surface, share: float, tolerance: float, ranks: Ranks) -> None:
        self.surface, self._share = surface, share
        self._solve = _Screening(_Coulomb(surface), tolerance, ranks)

    def __call__(self, potential: Floats) -> tuple[float, Floats]:
        charges = self._solve(potential)
        energy = -self._share * charges @ (potential - 0.5 * self._solve.potential)
        return float(energy), -self._share * charges

    def gradient(self) -> Floats:
        """S changes."""
        charges = self._solve.charges
        return 0.5 * self._share * self._solve.matrix.gradient(charges, charges)


class IntegralEquation:
    """IEF-PCM, whose matrix is not symmetric, so that the derivative needs the adjoint too."""

    def __init__(self, surface: Surface, share: float, tolerance: float, ranks: Ranks) -> None:
        self.surface, self._share, self._matrix = surface, share, _Coulomb(surface)
        self._screen, self._induce = (_Screening(self._matrix, tolerance, ranks) for _ in range(2))
        self._diagonal = -0.5 * surface.self_potential / surface.radii
        self._scales = share / (2 * np.pi) * surface.areas
        self._direct, self._adjoint = (
            _Residuals(own, tolerance**0.5, ranks) for own in (self._times, self._transposed)
        )

    def __call__(self, potential: Floats) -> tuple[float, Floats]:
        rest, screening = 1 - self._share, self._screen(potential)
        self._u, self._w = self._direct(potential), self._adjoint(screening)
        source = rest * self._u - potential
        charges = self._induce(source)
        # The second part removes the first order of both searches' errors.
        energy = charges @ potential + screening @ (source - self._induce.potential)
        return 0.5 * float(energy), 0.5 * (charges - screening + rest * self._w)

    def gradient(self) -> Floats:
        """S, D and the areas change."""
        surface, points, w = self.surface, self.surface.charges, (1 - self._share) / 2 * self._w
        strengths = self._scales * self._u
        by_point = w[:, None] * points.dipole_gradient(points, strengths[:, None] * surface.normals)
        by_point += strengths[:, None] * points.field_gradient(points, w, surface.normals)
        of_layer = surface.gradient(by_point, strengths * self._normal_field(w))
        return of_layer - 0.5 * self._matrix.gradient(self._screen.charges, self._induce.charges)

    def _times(self, u: Floats) -> Floats:
        points, strengths = self.surface.charges, self._scales * u
        layer = points.dipole_potential(points, strengths[:, None] * self.surface.normals)
        return u - layer - self._diagonal * strengths

    def _transposed(self, w: Floats) -> Floats:
        return w - self._scales * self._normal_field(w)

    def _normal_field(self, w: Floats) -> Floats:
        points = self.surface.charges
        return np.sum(points.gradient(points, w) * self.surface.normals, 1) + self._diagonal * w


class _Coulomb:
    """S. The less a point is exposed, the more it feels of itself, so its charge fades."""

    def __init__(self, surface: Surface) -> None:
        self._surface, self.size = surface, len(surface.charges)
        self._extra = surface.self_potential * (1 / surface.exposure - 1)
        blocks = np.tile(np.eye(GROUP), (-(-self.size // GROUP), 1, 1))
        for start, block in zip(range(0, self.size, GROUP), blocks, strict=True):
            own = surface.charges.select(slice(start, start + GROUP))
            diagonal = np.diag(self._extra[start : start + GROUP])
            block[: len(own), : len(own)] = own.matrix(own) + diagonal
        self._inverses = np.linalg.inv(blocks)

    def __call__(self, charges: Floats) -> Floats:
        points = self._surface.charges
        return points.potential(points, charges) + self._extra * charges

    def rough_inverse(self, potential: Floats) -> Floats:
        """That of each group of neighbours alone."""
        padded = np.pad(potential, (0, -self.size % GROUP)).reshape(-1, GROUP, 1)
        return (self._inverses @ padded).ravel()[: self.size]

    def gradient(self, left: Floats, right: Floats) -> Floats:
        """The (n_atoms, 3) gradient of left·S·right."""
        surface, points = self._surface, self._surface.charges
        half = left[:, None] * points.gradient(points, right)
        other = half if left is right else right[:, None] * points.gradient(points, left)
        by_exposure = -left * right * surface.self_potential / surface.exposure
        return surface.gradient(half + other, by_exposure)


class _Screening:
    """Solves S q = v by conjugate gradients, from the last solution. `potential` is its S q."""

    def __init__(self, matrix: _Coulomb, tolerance: float, ranks: Ranks) -> None:
        self.matrix, self._tolerance, self._ranks = matrix, tolerance, ranks
        self.charges, self.potential = np.zeros((2, matrix.size))

    def __call__(self, potential: Floats) -> Floats:
        matrix, left = self.matrix, potential - self.potential
        for step, image in ascend(matrix, matrix.rough_inverse, left, self._tolerance, self._ranks):
            self.charges, self.potential = self.charges + step, self.potential + image
        return self.charges


class _Residuals:
    """Solves M x = b by the generalised conjugate residual, and keeps its directions for reuse."""

    def __init__(self, multiply: Map, tolerance: float, ranks: Ranks) -> None:
        self._multiply, self._tolerance, self._ranks = multiply, tolerance, ranks
        self._known: list[tuple[Floats, Floats]] = []  # with orthonormal images

    def __call__(self, right: Floats) -> Floats:
        del self._known[_MOST_DIRECTIONS:]
        solution, limit = np.zeros_like(right), self._tolerance * np.linalg.norm(right)
        for count in range(len(right) + 1):
            if count == len(self._known):
                if not self._ranks.agree(np.linalg.norm(right) > limit):
                    break
                self._add(right)
            direction, image = self._known[count]
            share = image @ right
            solution, right = solution + share * direction, right - share * image
        return solution

    def _add(self, direction: Floats) -> None:
        image = self._multiply(direction)
        for old, old_image in self._known:
            share = old_image @ image
            direction, image = direction - share * old, image - share * old_image
        self._known.append((direction / np.linalg.norm(image), image / np.linalg.norm(image)))
