"""Between plane waves and the points of a grid, by non-uniform FFTs.

Barnett, Magland and af Klinteberg, SIAM J. Sci. Comput. 41, C479 (2019).
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from integrals.arrays import Floats
from integrals.machinery.threads import openmp_count
from lri.ewald.waves import PlaneWaves

_PER_THREAD = 30_000  # waves and points


class WavesAtPoints:
    """For blocks of points, end to end. Two real fields travel as one complex field.

    Attributes:
        points: (3, n).
    """

    def __init__(self, waves: PlaneWaves, blocks: Sequence[Floats], precision: float) -> None:
        import finufft

        self.points = np.hstack([np.empty((3, 0)), *blocks])
        self._shape = tuple((2 * waves.extents + 1).tolist())
        self._ahead = np.ravel_multi_index(tuple((waves.extents + waves.orders).T), self._shape)
        threads = min(
            openmp_count(), 1 + (math.prod(self._shape) + self.points.shape[1]) // _PER_THREAD
        )
        self._plan = finufft.Plan(2, self._shape, eps=precision, isign=1, nthreads=threads)
        self._plan.setpts(*(2 * np.pi * waves.supercell.lattice.reciprocal.T @ self.points))

    def values(self, first: Floats, second: Floats) -> Floats:
        """2 Re Σ c exp(iG·r) for two sets of c, as (2, points)."""
        box = np.zeros(self._shape, complex)
        box.ravel()[self._ahead] = first + 1j * second
        box.ravel()[::-1][self._ahead] = first.conj() + 1j * second.conj()
        values = self._plan.execute(box)
        return np.array([values.real, values.imag])

    def sums(self, first: Floats, second: Floats | float = 0.0) -> Floats:
        """Σ w exp(-iG·r) for two sets of w, as (2, waves)."""
        box = self._plan.execute_adjoint(first + 1j * second).ravel()
        ahead, behind = box[self._ahead], box[::-1][self._ahead].conj()
        return np.array([0.5 * (ahead + behind), -0.5j * (ahead - behind)])
