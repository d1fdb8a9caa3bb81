"""A `Basis` as a PySCF `Mole`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from integrals.arrays import Floats
from integrals.library.elements import ATOMIC_NUMBERS
from integrals.shells import AtomBasis, primitive_norms


def as_mole(atoms: Sequence[AtomBasis], centres: Floats, symbols: Sequence[str]) -> Any:
    """Each function becomes a shell of its own. An atom that is no element becomes a ghost."""
    from pyscf import gto

    labels: dict[tuple[str, AtomBasis], str] = {}
    for symbol, atom in zip(symbols, atoms, strict=True):
        name = symbol.rstrip("0123456789")
        name = name if name.removeprefix("GHOST-") in ATOMIC_NUMBERS.keys() - {"X"} else "X"
        is_taken = name in labels.values()
        labels.setdefault((symbol, atom), f"{name}{len(labels)}" if is_taken else name)
    mol = gto.Mole(unit="bohr", verbose=0, cart=False, spin=None)
    names = [labels[key] for key in zip(symbols, atoms, strict=True)]
    mol.atom = list(zip(names, centres.tolist(), strict=True))
    shells = {label: _shells(atom) for (_, atom), label in labels.items()}
    mol.basis = shells
    if any(listed != sorted(listed, key=lambda shell: shell[0]) for listed in shells.values()):
        mol.basis, mol._basis = {}, shells  # each build sorts `basis` by l, but not `_basis`
    mol.build(dump_input=False, parse_arg=False)
    functions = (function for atom in atoms for function in atom.functions)
    for start, function in zip(mol._bas[:, gto.PTR_COEFF], functions, strict=True):
        order = np.argsort(np.negative(function.exponents), kind="stable")
        mol._env[start : start + len(order)] = np.take(function.weights, order)  # PySCF normalises
    return mol


def _shells(atom: AtomBasis) -> list[list[Any]]:
    shells = []
    for l, exponents, weights in atom.functions:
        coefficients = (np.array(weights) / primitive_norms(l, np.array(exponents))).tolist()
        rows = sorted(map(list, zip(exponents, coefficients, strict=True)), key=lambda row: -row[0])
        shells.append([l, *rows])
    return shells
