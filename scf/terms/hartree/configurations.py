"""The electrons in s, p, d and f of those spherical atoms that PySCF would fill wrongly."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from pyscf.data import elements
from pyscf.gto.ecp import core_configuration

from integrals.shells import AtomBasis

_XENON = 54
_TIGHT_F = 5.0  # a 4f shell needs larger exponents than this; polarising functions stay below


def corrected_valence(number: int, core: int, functions: AtomBasis) -> tuple[int, ...] | None:
    """The valence electrons of each l, or None where PySCF's serve.

    PySCF takes the configuration of lowest spherical energy, which gives scandium a 4p electron.
    A minimal set has no room for that, and gets the ground state's.
    """
    if valence := _f_block_valence(number, core, functions):
        return valence
    if has_room(functions, beyond_core(elements.NRSRHF_CONFIGURATION[number], core)):
        return None
    valence = beyond_core(elements.CONFIGURATION[number], core)
    return valence if has_room(functions, valence) else None


def beyond_core(whole: Sequence[int], core: int) -> tuple[int, ...]:
    """The electrons of each l outside a core of full shells. Empty if there is no such core."""
    try:
        inner = np.multiply(core_configuration(core), (2, 6, 10, 14))
    except RuntimeError:
        return ()
    return tuple(np.subtract(whole, inner).tolist())


def has_room(functions: AtomBasis, valence: tuple[int, ...]) -> bool:
    """Whether the functions can take so many electrons of each l."""
    room = 2 * np.bincount(functions.function_l, minlength=4)
    return bool(valence) and all(0 <= electrons <= room[l] for l, electrons in enumerate(valence))


def _f_block_valence(number: int, core: int, functions: AtomBasis) -> tuple[int, ...] | None:
    """The valence electrons if the core may end within the f shell, and else None.

    A core of 54 is xenon's, as in CRENBL, or else 46 electrons and an open 4f shell. PySCF always
    takes it for the latter, and counts an open f shell in the core as a full one.
    """
    is_lanthanide = 57 <= number <= 71 and 46 < core < 60
    if not is_lanthanide and not (89 <= number <= 103 and 78 < core < 92):
        return None
    beyond_s_and_p = number - core - 10  # two outer s shells and one p shell
    has_4f = any(f.l == 3 and max(f.exponents) > _TIGHT_F for f in functions.functions)
    if core == _XENON and (has_4f or beyond_s_and_p < 0):
        return beyond_core(elements.NRSRHF_CONFIGURATION[number], core)
    return (4, 6, beyond_s_and_p, 0) if beyond_s_and_p >= 0 else None
