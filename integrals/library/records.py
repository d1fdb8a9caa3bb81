"""What the library hands out, and the error that it raises."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np

from integrals.shells import Shell

Ecp: TypeAlias = list[Any]
"""PySCF's form: [core electrons, [[l, terms], ...]], where l = -1 is the local part and
`terms[n]` lists the [exponent, coefficient] that go with r^(n-2)."""

GthPotential: TypeAlias = list[Any]
"""PySCF's form: [electrons per l, r_loc, n, [C_1..C_n], channels, [r_l, size, h], ...]."""


class BasisSetError(ValueError):
    """A basis set or core potential cannot be used. The message is one line."""


@dataclass(frozen=True)
class ElementBasis:
    """One element's part of a basis set, and the core potential that it was made for.

    Attributes:
        name: the set or file, for messages.
        ecp: the effective core potential that comes with the set.
        gth: whether the set was made for a GTH pseudopotential.
        valence: the electrons that this pseudopotential leaves, where the set says so.
        cartesian: whether the set is customarily used with Cartesian functions.
    """

    name: str
    shells: tuple[Shell, ...]
    ecp: Ecp | None = None
    gth: bool = False
    valence: int | None = None
    cartesian: bool = False


def shells_from_pyscf(entries: Iterable[Sequence[Any]]) -> tuple[Shell, ...]:
    """Shells from PySCF's nested lists, [l, (kappa,) [exponent, coefficients...], ...]."""
    shells = []
    for l, *rows in entries:
        table = np.array(rows[1:] if isinstance(rows[0], Integral) else rows, dtype=float)
        shells.append(Shell(l, table[:, 0], table[:, 1:]))
    return tuple(shells)


def shells_to_pyscf(shells: Iterable[Shell]) -> list[list[Any]]:
    """PySCF's nested lists, of plain Python numbers."""
    return [[s.l, *np.column_stack([s.exponents, s.coefficients]).tolist()] for s in shells]


def sorted_by_l(shells: Iterable[Shell]) -> tuple[Shell, ...]:
    """The shells in PySCF's order: by l, and otherwise as given."""
    return tuple(sorted(shells, key=lambda shell: shell.l))


def ecp_from_terms(core: int, terms: Iterable[tuple[int, int, float, float]]) -> Ecp:
    """An ECP from its terms, each (l, n, exponent, coefficient)."""
    channels: dict[int, list[list[list[float]]]] = {}
    for l, power, exponent, coefficient in terms:
        by_power = channels.setdefault(l, [[] for _ in range(7)])
        by_power += [[] for _ in range(len(by_power), power + 1)]
        if coefficient:
            by_power[power].append([exponent, coefficient])
    return [core, [[l, channels[l]] for l in sorted(channels)]]
