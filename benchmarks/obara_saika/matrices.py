"""The integrals, with the arguments and results of their namesakes in `integrals`."""

from __future__ import annotations

import math
from numbers import Integral
from typing import Any

from benchmarks.obara_saika import driver, local
from benchmarks.obara_saika.fundamentals import Potential
from benchmarks.obara_saika.interactions import Interaction
from integrals.arrays import Floats
from integrals.basis import BasisLike, as_basis


def overlap(a: BasisLike, b: BasisLike = None, *, deriv: bool = False) -> Any:
    """(a|b)"""
    return _two_centre(local.radial_power(0), a, b, deriv)


def kinetic(a: BasisLike, b: BasisLike = None, *, deriv: bool = False) -> Any:
    """(a|-½∇²|b)"""
    return _two_centre(local.KINETIC, a, b, deriv)


def coulomb(a: BasisLike, b: BasisLike = None, *, deriv: bool = False) -> Any:
    """(a|1/r|b)"""
    return _two_centre(Interaction(Potential.COULOMB), a, b, deriv)


def erf_coulomb(a: BasisLike, b: BasisLike = None, *, omega: float, deriv: bool = False) -> Any:
    """(a|erf(ωr)/r|b)"""
    return _two_centre(_with_range(Potential.ERF, omega), a, b, deriv)


def erfc_coulomb(a: BasisLike, b: BasisLike = None, *, omega: float, deriv: bool = False) -> Any:
    """(a|erfc(ωr)/r|b), as Coulomb minus erf: its error is relative to the Coulomb integral."""
    return _two_centre(_with_range(Potential.ERFC, omega), a, b, deriv)


def gaussian_coulomb(
    a: BasisLike, b: BasisLike = None, *, omega: float, deriv: bool = False
) -> Any:
    """(a|exp(-ωr²)/r|b)"""
    return _two_centre(_with_range(Potential.GAUSSIAN_COULOMB, omega), a, b, deriv)


def gaussian(a: BasisLike, b: BasisLike = None, *, omega: float, deriv: bool = False) -> Any:
    """(a|exp(-ωr²)|b)"""
    return _two_centre(_with_range(Potential.GAUSSIAN, omega), a, b, deriv)


def radial_moment(a: BasisLike, b: BasisLike = None, *, n: int, deriv: bool = False) -> Any:
    """(a|r_a^2n|b)"""
    if not isinstance(n, Integral) or n < 0:
        raise ValueError(f"n must be a whole number from 0 up, not {n!r}")
    return _two_centre(local.radial_power(int(n)), a, b, deriv)


def three_index_overlap(a: BasisLike, b: BasisLike, aux: BasisLike, *, deriv: bool = False) -> Any:
    """∫ a b ã, where `a` and `aux` sit on one atom."""
    left, third = as_basis(a), as_basis(aux)
    if left.n_atoms != 1 or third.n_atoms != 1 or abs(left.centres - third.centres).max() > 1e-12:
        raise ValueError("a and aux must sit on one and the same atom")
    right = left if b is None else as_basis(b)
    return _split(driver.three_index(left, right, third, 4 if deriv else 1))


def _with_range(potential: Potential, omega: float) -> Interaction:
    if not 0 < omega < math.inf:
        raise ValueError(f"omega must be positive and finite, not {omega!r}")
    return Interaction(potential, float(omega))


def _two_centre(operator: driver.Operator, a: BasisLike, b: BasisLike, deriv: bool) -> Any:
    left = as_basis(a)
    right = left if b is None else as_basis(b)
    return _split(driver.two_centre(operator, left, right, 4 if deriv else 1))


def _split(stack: Floats) -> Any:
    return stack[0] if len(stack) == 1 else (stack[0], stack[1:])
