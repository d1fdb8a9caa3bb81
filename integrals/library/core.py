"""Whether a set can hold an atom's core, judged from its functions and not from its name."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from integrals.library.elements import ATOMIC_NUMBERS
from integrals.shells import Shell

MIN_CORE_BINDING = 0.9
"""All-electron sets reach 0.96 or more, and valence sets mostly less than 0.8. Sets contracted for
a relativistic Hamiltonian fall below this from the lanthanides on, where they fail without one."""


def holds_core(shells: Iterable[Shell], element: str) -> bool:
    """False for a valence-only set, which needs an ECP or a pseudopotential."""
    number = ATOMIC_NUMBERS[element]
    return number <= 2 or core_binding(shells, number) >= MIN_CORE_BINDING


def core_binding(shells: Iterable[Shell], nuclear_charge: int) -> float:
    """The share of the exact energy -Z²/2 that the s functions give one electron at a nucleus."""
    functions = [f for shell in shells if shell.l == 0 for f in shell.radial_functions()]
    if not functions:
        return 0.0
    exponents = np.unique(np.concatenate([f.exponents for f in functions]))
    weights = np.zeros((len(exponents), len(functions)))
    for column, function in zip(weights.T, functions, strict=True):
        np.add.at(column, np.searchsorted(exponents, function.exponents), function.weights)
    # Radial integrals between exp(-a r²) and exp(-b r²), with p = a + b.
    p = np.add.outer(exponents, exponents)
    overlap = math.sqrt(math.pi) / 4 * p**-1.5
    hamiltonian = 3 * np.outer(exponents, exponents) / p * overlap - nuclear_charge / (2 * p)
    values, vectors = np.linalg.eigh(weights.T @ overlap @ weights)
    kept = values > 1e-9
    orthonormal = weights @ (vectors[:, kept] / np.sqrt(values[kept]))
    lowest = np.linalg.eigvalsh(orthonormal.T @ hamiltonian @ orthonormal)[0]
    return float(-2 * lowest / nuclear_charge**2)
