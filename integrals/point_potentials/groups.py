"""Each atom's shells, in groups that have the same exponents."""

from __future__ import annotations

from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.basis import Basis
from integrals.flat import starts_of
from integrals.shells import AtomBasis
from integrals.shg.scalars import terms_of


class Groups(NamedTuple):
    """Flat arrays for a whole basis. A *row* is the number of a function."""

    centres: Floats
    first_row: Indices  # per atom
    first_group: Indices  # per atom
    first_shell: Indices  # per group
    first_exponent: Indices  # per group
    degree: Indices  # per group: the highest l
    exponents: Floats
    l: Indices  # per shell
    row: Indices  # per shell: its first, counted within the atom
    weights: Floats  # [shell, exponent of its group]
    largest: Floats  # [exponent, l]: the largest weight of such a shell


class _Shell(NamedTuple):
    l: int
    row: int
    exponents: Floats
    weights: Floats


def grouped(basis: Basis) -> Groups:
    """The groups of `basis`."""
    atoms = [_groups_of(atom) for atom in basis.atoms]
    groups = [group for atom in atoms for group in atom]
    shells = [shell for group in groups for shell in group]
    first_exponent = starts_of([len(group[0].exponents) for group in groups])
    weights = np.zeros((len(shells), np.diff(first_exponent).max()))
    for padded, shell in zip(weights, shells, strict=True):
        padded[: len(shell.weights)] = shell.weights
    largest = np.zeros((first_exponent[-1], basis.max_l + 1))
    for start, group in zip(first_exponent.tolist(), groups, strict=False):
        for shell in group:
            maxima = largest[start : start + len(shell.weights), shell.l]
            np.maximum(maxima, abs(shell.weights), out=maxima)
    return Groups(
        centres=basis.centres,
        first_row=starts_of([atom.size for atom in basis.atoms]),
        first_group=starts_of([len(atom) for atom in atoms]),
        first_shell=starts_of([len(group) for group in groups]),
        first_exponent=first_exponent,
        degree=np.array([max(shell.l for shell in group) for group in groups]),
        exponents=np.concatenate([group[0].exponents for group in groups]),
        l=np.array([shell.l for shell in shells]),
        row=np.array([shell.row for shell in shells]),
        weights=weights,
        largest=largest,
    )


@lru_cache(maxsize=256)
def _groups_of(atom: AtomBasis) -> list[list[_Shell]]:
    shell_of, exponents, weights = terms_of(atom.packed)
    groups, row = defaultdict(list), 0
    for shell, l in enumerate(atom.packed.l.tolist()):
        alpha = exponents[shell_of == shell]
        groups[tuple(alpha)].append(_Shell(l, row, alpha, weights[shell_of == shell]))
        row += 2 * l + 1
    return list(groups.values())
