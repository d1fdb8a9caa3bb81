"""The trial vectors of Davidson's method, with their products.

New vectors meet the cheap kernels. A few directions, the *anchors*, meet the fine ones too. An
element of the small matrices is a fine one if either of its vectors is an anchor, so the error of
the cheap kernels enters a solution only with the square of its part outside the anchors.
"""

from __future__ import annotations

import numpy as np

from integrals.arrays import Floats
from scf.response.casida import Products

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
