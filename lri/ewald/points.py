"""Between plane waves and the points of a grid, by non-uniform FFTs.

Barnett, Magland and af Klinteberg, SIAM J. Sci. Comput. 41, C479 (2019).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from integrals.arrays import Floats
from integrals.machinery.threads import parallel_map, serial_blas, thread_count
from lri.ewald.waves import PlaneWaves

_POINTS_PER_THREAD = 50_000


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
        angles, count = 2 * np.pi * waves.supercell.lattice.reciprocal.T, self.points.shape[1]
        shares = min(thread_count(), 1 + count // _POINTS_PER_THREAD)

        def planned(share: int) -> tuple[Any, slice]:
            # Its own threads would fight ours, and would not survive a fork.
            plan = finufft.Plan(2, self._shape, eps=precision, isign=1, nthreads=1)
            span = slice(share * count // shares, (share + 1) * count // shares)
            plan.setpts(*(angles @ self.points[:, span]))
            return plan, span

        with serial_blas():
            self._parts = parallel_map(planned, range(shares))

    def values(self, first: Floats, second: Floats) -> Floats:
        """2 Re Σ c exp(iG·r) for two sets of c, as (2, points)."""
        box = np.zeros(self._shape, complex)
        box.ravel()[self._ahead] = first + 1j * second
        box.ravel()[::-1][self._ahead] = first.conj() + 1j * second.conj()
        values = np.concatenate(parallel_map(lambda part: part[0].execute(box), self._parts))
        return np.array([values.real, values.imag])

    def sums(self, first: Floats, second: Floats | float = 0.0) -> Floats:
        """Σ w exp(-iG·r) for two sets of w, as (2, waves)."""
        both = first + 1j * second
        boxes = parallel_map(lambda part: part[0].execute_adjoint(both[part[1]]), self._parts)
        box = np.sum(boxes, axis=0).ravel()
        ahead, behind = box[self._ahead], box[::-1][self._ahead].conj()
        return np.array([0.5 * (ahead + behind), -0.5j * (ahead - behind)])
