"""The one place where a calculation remembers anything between two calls of its terms.

A term is a function of the density matrix. Given an `Accelerator` as well, it may reach the same
value sooner, from what it computed last:

    the pair fit            is shared by all terms that ask for it at one density matrix
    a grid                  takes only the change of the density matrix, in single precision
    exact exchange          takes only the change, of which screening leaves less
    the fit's shift and
    a solvent's charges     start their iterations from the last solution
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from integrals.arrays import Floats

Outcome = TypeVar("Outcome")

_SAMPLE = 101


class Call(NamedTuple):
    """An earlier computation."""

    argument: Floats
    outcome: Any


class Accelerator:
    """Keeps the last call under each key. Switched off, it keeps nothing.

    It `copies` the arguments, unless its owner never changes an array that it has passed on.
    """

    def __init__(self, enabled: bool = True, copies: bool = True) -> None:
        self.enabled, self._copies = enabled, copies
        self._calls: dict[Hashable, Call] = {}

    def reuse(
        self, key: Hashable, argument: Floats, compute: Callable[[Call | None], Outcome]
    ) -> Outcome:
        """The last outcome if it was for this argument, and else what `compute` makes.

        `compute` is handed the last call, if there is one, and may overwrite its outcome.
        """
        if not self.enabled:
            return compute(None)
        if (last := self._calls.get(key)) and _are_equal(last.argument, argument):
            return last.outcome
        del last
        outcome = compute(self._calls.pop(key, None))
        self._calls[key] = Call(argument.copy() if self._copies else argument, outcome)
        return outcome

    def last_call(self, key: Hashable) -> Call | None:
        """The last call under `key`."""
        return self._calls.get(key)

    def latest(self, key: Hashable) -> Any:
        """The last outcome under `key`, or None."""
        return self._calls[key].outcome if key in self._calls else None

    def suggest(self, key: Hashable, outcome: Any) -> None:
        """Offer a starting value that comes from another calculation."""
        if self.enabled:
            self._calls[key] = Call(np.empty(0), outcome)


def _are_equal(first: Floats, second: Floats) -> bool:
    parts = slice(None, None, _SAMPLE), slice(None)  # most differ in the few already
    return first is second or (
        first.shape == second.shape
        and all(np.array_equal(first.ravel()[part], second.ravel()[part]) for part in parts)
    )


OFF = Accelerator(enabled=False)
