"""The charges that a potential v induces on the surface, and their energy ½ q·v.

S is the Coulomb matrix of the surface, and X = DA/2π its double layer: D_ij = n_j·∇_j S_ij, and A
holds the areas. Neither is stored. With the share f of a conductor's screening:

    C-PCM      q = -f S⁻¹ v
    IEF-PCM    q = S⁻¹ ((1 - f) u - v),        (1 - f X) u = v
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from integrals.arrays import Floats
from lri.conjugate_gradients import Map, conjugate_gradient_steps
from scf.terms.accelerator import Accelerator, Call
from scf.terms.solvent.surface import GROUP, Surface

_KRYLOV_VECTORS = 100


class Polarisation(NamedTuple):
    """The continuum's answer to one potential.

    Attributes:
        charges: the derivative of the energy by the potential.
        gradient: computes the (n_atoms, 3) gradient with the potential held fixed.
    """

    energy: float
    charges: Floats
    gradient: Callable[[], Floats]


class Response(Protocol):
    """A model of the continuum."""

    surface: Surface

    def __call__(self, potential: Floats, accelerator: Accelerator) -> Polarisation:
        """The answer to this potential on the surface."""


class Conductor:
    """C-PCM. `tolerance` is the energy that the search for the charges may leave."""

    def __init__(self, surface: Surface, share: float, tolerance: float) -> None:
        self.surface, self._share, self._matrix = surface, share, _Coulomb(surface, tolerance)

    def __call__(self, potential: Floats, accelerator: Accelerator) -> Polarisation:
        charges, felt = self._matrix.solve(potential, accelerator, "conductor")
        return Polarisation(
            float(-self._share * charges @ (potential - 0.5 * felt)),
            -self._share * charges,
            lambda: 0.5 * self._share * self._matrix.gradient(charges, charges),
        )


class IntegralEquation:
    """IEF-PCM, whose matrix is not symmetric, so that the derivative needs the adjoint too."""

    def __init__(self, surface: Surface, share: float, tolerance: float) -> None:
        self.surface, self._share, self._matrix = surface, share, _Coulomb(surface, tolerance)
        self._diagonal = -0.5 * surface.self_potential / surface.radii
        self._scales, self._tolerance = share / (2 * np.pi) * surface.areas, tolerance**0.5

    def __call__(self, potential: Floats, accelerator: Accelerator) -> Polarisation:
        rest, screening = 1 - self._share, self._matrix.solve(potential, accelerator, "screen")[0]
        u = self._solve(self._times, potential, accelerator)
        w = self._solve(self._transposed, screening, accelerator)
        source = rest * u - potential
        charges, felt = self._matrix.solve(source, accelerator, "induce")
        # The second part removes the first order of both searches' errors.
        energy = charges @ potential + screening @ (source - felt)

        def gradient() -> Floats:
            of_layer = self._layer_gradient(0.5 * rest * w, u)
            return of_layer - 0.5 * self._matrix.gradient(screening, charges)

        return Polarisation(0.5 * float(energy), 0.5 * (charges - screening + rest * w), gradient)

    def _solve(self, multiply: Map, right: Floats, accelerator: Accelerator) -> Floats:
        def search(last: Call | None) -> Floats:
            matrix = LinearOperator((len(right),) * 2, multiply, dtype=float)
            start = last.outcome if last else None
            return gmres(matrix, right, start, rtol=self._tolerance, restart=_KRYLOV_VECTORS)[0]

        return accelerator.reuse(multiply, right, search)

    def _layer_gradient(self, w: Floats, u: Floats) -> Floats:
        """That of w·fX·u, as D and the areas change."""
        surface, points, strengths = self.surface, self.surface.charges, self._scales * u
        by_point = w[:, None] * points.dipole_gradient(points, strengths[:, None] * surface.normals)
        by_point += strengths[:, None] * points.field_gradient(points, w, surface.normals)
        return surface.gradient(by_point, strengths * self._normal_field(w))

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

    def __init__(self, surface: Surface, tolerance: float) -> None:
        self._surface, self._tolerance, self.size = surface, tolerance, len(surface.charges)
        self._extra = surface.self_potential * (1 / surface.exposure - 1)
        blocks = np.tile(np.eye(GROUP), (-(-self.size // GROUP), 1, 1))
        for start, block in zip(range(0, self.size, GROUP), blocks, strict=True):
            group = surface.charges.select(slice(start, start + GROUP))
            diagonal = np.diag(self._extra[start : start + GROUP])
            block[: len(group), : len(group)] = group.matrix(group) + diagonal
        self._inverses = np.linalg.inv(blocks)

    def __call__(self, charges: Floats) -> Floats:
        points = self._surface.charges
        return points.potential(points, charges) + self._extra * charges

    def solve(self, potential: Floats, accelerator: Accelerator, use: str) -> tuple[Floats, Floats]:
        """The q with S q = v, and its S q. The search starts from the last one of this `use`."""

        def search(last: Call | None) -> tuple[Floats, Floats]:
            charges, felt = last.outcome if last else np.zeros((2, self.size))
            for step, image in conjugate_gradient_steps(
                self, self._rough_inverse, potential - felt, self._tolerance, self._surface.ranks
            ):
                charges, felt = charges + step, felt + image
            return charges, felt

        return accelerator.reuse((self, use), potential, search)

    def _rough_inverse(self, potential: Floats) -> Floats:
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
