"""What a Mole's integral tables hold for one atom.

PySCF computes with these tables. The records `basis` and `ecp` from which they were once built
need not match them: not in a sum of two molecules, for one, or in a decontracted one.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.library.records import Ecp, ecp_from_terms, shells_from_pyscf
from integrals.shells import Shell, primitive_norms

Table = tuple[tuple[int, tuple[float, ...], tuple[float, ...]], ...]
"""For each shell its l, its exponents, and the weights of one function after another."""


def shell_table(mol: Any, atom: int) -> Table:
    """The functions on an atom."""
    return _read(mol._bas[mol._bas[:, 0] == atom], mol._env)


def shells_of(table: Table, records: list[Any]) -> tuple[Shell, ...]:
    """The shells in a table. One of `records` that gives just this table spares the rounding."""
    from pyscf.gto import make_bas_env

    for record in records:
        if len(record) == len(table) and _read(*make_bas_env(record)) == table:
            return shells_from_pyscf(record)
    return tuple(_shell(*row) for row in table)


def ecp_of(mol: Any, atom: int, core: int) -> Ecp | None:
    """The ECP on an atom, without spin-orbit terms."""
    terms = [
        (l, power, float(mol._env[alphas + i]), float(mol._env[weights + i]))
        for owner, l, depth, power, spin_orbit, alphas, weights, _ in mol._ecpbas.tolist()
        if owner == atom and not spin_orbit
        for i in range(depth)
    ]
    return ecp_from_terms(core, terms) if terms else None


def _read(rows: Indices, values: Floats) -> Table:
    return tuple(
        (
            l,
            tuple(values[alphas : alphas + depth].tolist()),
            tuple(values[weights : weights + depth * count].tolist()),
        )
        for _, l, depth, count, _, alphas, weights, _ in rows.tolist()
    )


def _shell(l: int, exponents: tuple[float, ...], weights: tuple[float, ...]) -> Shell:
    raw = Shell(l, exponents, np.reshape(weights, (-1, len(exponents))).T)
    return Shell(l, exponents, raw.coefficients / primitive_norms(l, raw.exponents)[:, None])
