"""One side of the products: each atom's shells, in groups that have the same exponents."""

from __future__ import annotations

from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from integrals.arrays import Floats, Indices
from integrals.basis import Basis
from integrals.flat import starts_of
from integrals.harmonics import gaunt, lowering
from integrals.point_potentials.expansion import Form
from integrals.shells import AtomBasis
from integrals.shg.scalars import terms_of


class Groups(NamedTuple):
    """Flat arrays for a whole basis. A *row* is the number of a function."""

    centres: Floats
    first_row: Indices  # per atom
    first_group: Indices  # per atom
    first_shell: Indices  # per group
    first_exponent: Indices  # per group
    degree: Indices  # per group: the highest l + 2n
    exponents: Floats
    l: Indices  # per shell
    form: Indices  # per shell: its place in the list of forms
    row: Indices  # per shell: its first, counted within the atom
    weights: Floats  # [shell, exponent of its group]
    largest: Floats  # [exponent, degree]: the largest weight of such a shell


class _Shell(NamedTuple):
    form: Form
    row: int
    exponents: Floats
    weights: Floats


def grouped(basis: Basis, slopes: bool = False) -> tuple[Groups, tuple[Form, ...]]:
    """The groups of `basis` and their forms, or those of the shells that its gradients span."""
    atoms = [_groups_of(atom, slopes) for atom in basis.atoms]
    groups = [group for atom in atoms for group in atom]
    shells = [shell for group in groups for shell in group]
    forms = sorted({shell.form for shell in shells})
    first_exponent = starts_of([len(group[0].exponents) for group in groups])
    weights = np.zeros((len(shells), np.diff(first_exponent).max()))
    for padded, shell in zip(weights, shells, strict=True):
        padded[: len(shell.weights)] = shell.weights
    largest = np.zeros((first_exponent[-1], max(map(_degree, forms)) + 1))
    for start, group in zip(first_exponent.tolist(), groups, strict=False):
        for shell in group:
            maxima = largest[start : start + len(shell.weights), _degree(shell.form)]
            np.maximum(maxima, abs(shell.weights), out=maxima)
    sizes = [sum(2 * shell.form[0] + 1 for group in atom for shell in group) for atom in atoms]
    return Groups(
        centres=basis.centres,
        first_row=starts_of(sizes),
        first_group=starts_of([len(atom) for atom in atoms]),
        first_shell=starts_of([len(group) for group in groups]),
        first_exponent=first_exponent,
        degree=np.array([max(_degree(shell.form) for shell in group) for group in groups]),
        exponents=np.concatenate([group[0].exponents for group in groups]),
        l=np.array([shell.form[0] for shell in shells]),
        form=np.array([forms.index(shell.form) for shell in shells]),
        row=np.array([shell.row for shell in shells]),
        weights=weights,
        largest=largest,
    ), tuple(forms)


def slope_maps(basis: Basis) -> list[sparse.csr_array]:
    """For each axis, the derivatives of the functions in terms of `grouped(basis, slopes=True)`.

    ∇ (C_l f) = f ∇C_l + 2f' r C_l, and r C_l holds C_(l+1) and r² C_(l-1).
    """
    by_l = [gaunt(1, 0, 1)]
    for l in range(1, basis.max_l + 1):
        parts = gaunt(1, l, l + 1), gaunt(1, l, l - 1), lowering(l, 1).swapaxes(0, 1)
        by_l.append(np.concatenate(parts, axis=2))
    shells = [l for atom in basis.atoms for l in atom.packed.l.tolist()]
    blocks = [[sparse.coo_array(of_l[axis]) for of_l in by_l] for axis in range(3)]
    return [sparse.block_diag([of_axis[l] for l in shells], "csr") for of_axis in blocks]


def _degree(form: Form) -> int:
    return form[0] + 2 * form[1]


@lru_cache(maxsize=256)
def _groups_of(atom: AtomBasis, slopes: bool) -> list[list[_Shell]]:
    shell_of, exponents, weights = terms_of(atom.packed)
    groups, row = defaultdict(list), 0
    for shell, l in enumerate(atom.packed.l.tolist()):
        alpha, weight = exponents[shell_of == shell], weights[shell_of == shell]
        parts = {(l, 0): weight}
        if slopes:
            inner = -2 * alpha * weight
            parts = {(l + 1, 0): inner} | ({(l - 1, 1): inner, (l - 1, 0): weight} if l else {})
        for form, form_weights in parts.items():
            groups[tuple(alpha)].append(_Shell(form, row, alpha, form_weights))
            row += 2 * form[0] + 1
    return list(groups.values())
