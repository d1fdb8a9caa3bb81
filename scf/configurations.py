"""The electrons of a lanthanide or actinide whose core potential ends within the f shell."""

from __future__ import annotations

from pyscf.data import elements

from integrals.shells import AtomBasis

_XENON = (10, 24, 20, 0)  # electrons in s, p, d and f
_TIGHT_F = 5.0  # a 4f shell needs larger exponents than this; polarising functions stay below


def f_block_valence(number: int, core: int, functions: AtomBasis) -> tuple[int, ...] | None:
    """The valence electrons in s, p, d and f, or None if `core` is an ordinary closed one.

    A core of 54 is xenon's, as in CRENBL, or else 46 electrons and an open 4f shell. PySCF always
    takes it for the latter, and counts an open f shell in the core as a full one.
    """
    is_lanthanide = 57 <= number <= 71 and 46 < core < 60
    if not is_lanthanide and not (89 <= number <= 103 and 78 < core < 92):
        return None
    beyond_s_and_p = number - core - 10  # two outer s shells and one p shell
    has_4f = any(f.l == 3 and max(f.exponents) > _TIGHT_F for f in functions.functions)
    if core == sum(_XENON) and (has_4f or beyond_s_and_p < 0):
        whole = elements.NRSRHF_CONFIGURATION[number]
        return tuple(electrons - inner for electrons, inner in zip(whole, _XENON, strict=True))
    return (4, 6, beyond_s_and_p, 0) if beyond_s_and_p >= 0 else None
