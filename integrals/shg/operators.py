"""Operators, each described by its integral over two s-type primitives (paper, table S1).

With c = α + β and ρ = αβ/c, that integral is a function of R² in one of the forms of `monopoles`.
An operator names its form and gives the form's constants for arrays of exponents; these do not
depend on the geometry. An operator of a known form needs no compiled code.
"""

from __future__ import annotations

from collections.abc import Callable
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np

from integrals.arrays import Floats
from integrals.limits import real_array
from integrals.shg.monopoles import Form

MAX_MOMENT = 16
"""The highest n of r^2n."""

_OMEGAS = 1e-100, 1e100  # its square must neither underflow nor overflow


class Operator(NamedTuple):
    """A two-centre operator, followed by the factor r_a^(2·power) on the first function."""

    form: Form
    constants: Callable[[Floats, Floats, float], tuple[Floats, ...]]
    omega: float = 0.0
    power: int = 0

    @property
    def symmetric(self) -> bool:
        """Whether (a|O|b) = (b|O|a)."""
        return self.form != Form.MOMENT


def _overlap(alpha: Floats, beta: Floats, omega: float) -> tuple[Floats, ...]:
    c = alpha + beta
    return (np.pi / c) ** 1.5, alpha * beta / c


def _moment(alpha: Floats, beta: Floats, omega: float) -> tuple[Floats, ...]:
    c = alpha + beta
    return *_overlap(alpha, beta, omega), beta * beta / c, 1 / c


def _gaussian(alpha: Floats, beta: Floats, omega: float) -> tuple[Floats, ...]:
    scale, rho = _overlap(alpha, beta, omega)
    return scale * (np.pi / (rho + omega)) ** 1.5, omega * rho / (rho + omega)


def _coulomb(alpha: Floats, beta: Floats, omega: float) -> tuple[Floats, ...]:
    scale, rho = _overlap(alpha, beta, omega)
    return scale * 2 * np.pi / rho, 0 * rho, rho


def _erf_coulomb(alpha: Floats, beta: Floats, omega: float) -> tuple[Floats, ...]:
    scale, decay, rho = _coulomb(alpha, beta, omega)
    share = omega**2 / (omega**2 + rho)
    return scale * np.sqrt(share), decay, share * rho


def _erfc_coulomb(alpha: Floats, beta: Floats, omega: float) -> tuple[Floats, ...]:
    scale, _, rho = _coulomb(alpha, beta, omega)
    return scale, rho * omega**2 / (omega**2 + rho), rho, rho / (omega**2 + rho)


def _gaussian_coulomb(alpha: Floats, beta: Floats, omega: float) -> tuple[Floats, ...]:
    scale, rho = _overlap(alpha, beta, omega)
    return scale * 2 * np.pi / (rho + omega), omega * rho / (rho + omega), rho**2 / (rho + omega)


OVERLAP = Operator(Form.GAUSSIAN, _overlap)
KINETIC = Operator(Form.KINETIC, _overlap)
COULOMB = Operator(Form.BOYS, _coulomb)


def erf_coulomb(omega: float) -> Operator:
    """erf(ωr)/r"""
    return Operator(Form.BOYS, _erf_coulomb, _checked(omega))


def erfc_coulomb(omega: float) -> Operator:
    """erfc(ωr)/r"""
    return Operator(Form.PARTIAL_BOYS, _erfc_coulomb, _checked(omega))


def gaussian_coulomb(omega: float) -> Operator:
    """exp(-ωr²)/r"""
    return Operator(Form.DAMPED_BOYS, _gaussian_coulomb, _checked(omega))


def gaussian(omega: float) -> Operator:
    """exp(-ωr²)"""
    return Operator(Form.GAUSSIAN, _gaussian, _checked(omega))


def radial_moment(n: int) -> Operator:
    """r_a^2n"""
    if not isinstance(n, Integral) or not 0 <= n <= MAX_MOMENT:
        raise ValueError(f"n must be a whole number from 0 to {MAX_MOMENT}, not {n!r}")
    return Operator(Form.MOMENT, _moment, power=int(n))


def _checked(omega: float) -> float:
    lowest, highest = _OMEGAS
    if not isinstance(omega, Real) or not lowest <= real_array(omega, "omega") <= highest:
        raise ValueError(f"omega must be positive, from {lowest:g} to {highest:g}, not {omega!r}")
    return float(omega)
