"""A whole basis as flat arrays, for kernels that visit many kinds of atom in one call."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.basis import Basis
from integrals.harmonics import lowering, shell_of
from integrals.shg.angular import SparseRows
from integrals.shg.scalars import terms_of


class FlatBasis(NamedTuple):
    """The atoms' `PackedShells` end to end. Weights multiply C_lm(r) exp(-αr²)."""

    centres: Floats
    first_exponent: Indices  # per atom
    first_shell: Indices  # per atom
    exponents: Floats
    top_l: Indices  # per exponent
    atom: Indices  # per shell
    l: Indices  # per shell
    first_function: Indices  # per shell
    first_term: Indices  # per shell
    primitive: Indices  # per term, counted within the atom
    weight: Floats  # per term

    @staticmethod
    def of(basis: Basis) -> FlatBasis:
        """The arrays of `basis`."""
        atoms = [atom.packed for atom in basis.atoms]
        weights = [terms_of(kind.packed)[2] for kind in basis.kinds]
        l = np.concatenate([atom.l for atom in atoms])
        shell_counts = [len(atom.l) for atom in atoms]
        return FlatBasis(
            centres=basis.centres,
            first_exponent=starts_of([len(atom.exponents) for atom in atoms]),
            first_shell=starts_of(shell_counts),
            exponents=np.concatenate([atom.exponents for atom in atoms]),
            top_l=np.concatenate([atom.top_l for atom in atoms]),
            atom=np.repeat(np.arange(len(atoms)), shell_counts),
            l=l,
            first_function=starts_of(2 * l + 1),
            first_term=starts_of(np.concatenate([np.diff(atom.first_term) for atom in atoms])),
            primitive=np.concatenate([atom.primitive for atom in atoms]),
            weight=np.concatenate([weights[kind] for kind in basis.kind_of_atom]),
        )


def starts_of(counts: Indices | list[int]) -> Indices:
    """Where consecutive runs of these lengths begin, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])


def harmonic_slopes(top: int) -> Floats:
    """The derivative of each harmonic along each axis, from the harmonics of l - 1."""
    matrix = np.zeros(((top + 1) ** 2, 3, (top + 1) ** 2))
    for l in range(1, top + 1):
        matrix[shell_of(l), :, shell_of(l - 1)] = lowering(l, 1)
    return matrix


def harmonic_gradients(top: int) -> SparseRows:
    """The same for kernels, with the row 3·lm + axis."""
    return SparseRows.from_dense(harmonic_slopes(top).reshape(-1, (top + 1) ** 2))
