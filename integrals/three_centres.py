"""The public integrals that have a third centre: a charge, a point, an origin or a function.

`deriv` and the bases are as in `matrices`.
"""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from integrals.arrays import Floats
from integrals.basis import BasisLike, as_basis
from integrals.limits import FURTHEST_POINT, LARGEST_FACTOR, real_array
from integrals.potential import ChargeCoulomb, Charges
from integrals.potential.hermite import MAX_DEGREE
from integrals.potential.products import Products
from integrals.potential.tensor import coulomb_tensor
from integrals.triple_overlaps import Factor, triple_overlap

MAX_ORDER = 12
"""The highest order of a multipole, which has 3**order components."""

_WIDEST_CHARGE = 1e-100  # its exponent
_OMEGAS = 1e-6, 1e8


def charge_potential(
    a: BasisLike,
    centres: ArrayLike,
    charges: ArrayLike,
    exponents: ArrayLike | None = None,
    *,
    deriv: bool = False,
) -> Any:
    """∫ a v a', of shape (na, na), for the potential v of charges at (n, 3) `centres`.

    A positive charge has a positive v. It is a normalised Gaussian with its exponent, or a point if
    that is infinite or there are none. The charges stay in place under `deriv`.
    """
    coulomb, strengths = _with_charges(a, centres, charges, exponents)
    values = coulomb.matrix(strengths)
    return (values, coulomb.slope_matrices(strengths)) if deriv else values


def charge_forces(
    a: BasisLike,
    weights: Floats,
    centres: ArrayLike,
    charges: ArrayLike,
    exponents: ArrayLike | None = None,
) -> tuple[Floats, Floats]:
    """`forces` for `charge_potential`: on the atoms, and on the charges."""
    coulomb, strengths = _with_charges(a, centres, charges, exponents)
    by_atom, by_charge = coulomb.gradients(strengths, 0.5 * (weights + weights.T))
    return -by_atom, -by_charge


def density_potential(
    a: BasisLike, density_matrix: ArrayLike, points: ArrayLike, *, deriv: bool = False
) -> Any:
    """∫ ρ(r') / |r - r'| at points of shape (..., 3), for ρ = Σ D_ab a b. Spins are added.

    With `deriv`, the gradient is by the points.
    """
    products, places = _products(a), _places(points, "points")
    basis = products.basis
    matrix = real_array(np.asarray(density_matrix).real, "the density matrix", LARGEST_FACTOR)
    if matrix.shape not in {(basis.size,) * 2, (2, basis.size, basis.size)}:
        raise ValueError(
            f"the density matrix must be {basis.size} by {basis.size}, not {matrix.shape}"
        )
    matrix = matrix.sum(axis=0) if matrix.ndim == 3 else matrix
    matrix, shape = 0.5 * (matrix + matrix.T), places.shape[:-1]
    coulomb = ChargeCoulomb(products, Charges(places))
    values = coulomb.potential(matrix).reshape(shape)
    return (values, coulomb.potential(matrix, 1).T.reshape(3, *shape)) if deriv else values


def multipole(
    a: BasisLike,
    b: BasisLike = None,
    *,
    order: int,
    origin: ArrayLike = (0, 0, 0),
    deriv: bool = False,
) -> Any:
    """(a|r_i r_j ...|b) with r measured from `origin`, of shape (3**order, na, nb).

    The first axis runs as in PySCF's `int1e_r`, `int1e_rr` and so on.
    """
    if not isinstance(order, Integral) or not 0 <= order <= MAX_ORDER:
        raise ValueError(f"order must be a whole number from 0 to {MAX_ORDER}, not {order!r}")
    if (centre := _places(origin, "origin")).shape != (3,):
        raise ValueError(f"the origin must be one point, not of shape {centre.shape}")
    factors = Factor.powers(int(order), centre), *_two_factors(a, b)
    values = triple_overlap(factors)[0]
    return (values, triple_overlap(factors, moving=1)) if deriv else values


def three_centre_overlap(a: BasisLike, b: BasisLike, c: BasisLike, *, deriv: bool = False) -> Any:
    """∫ a b c, of shape (na, nb, nc), for functions on any centres."""
    factors = *_two_factors(a, b), Factor.of(as_basis(c))
    values = triple_overlap(factors)[0]
    return (values, triple_overlap(factors, moving=0)) if deriv else values


def three_centre_coulomb(
    a: BasisLike, b: BasisLike, aux: BasisLike, *, omega: float | None = None
) -> Floats:
    """(ab|1/r|P), of shape (na, nb, naux), for functions on any centres.

    As in PySCF, a positive `omega` gives erf(ωr)/r, and a negative one erfc(|ω|r)/r.
    """
    left = as_basis(a)
    right = left if b is None or b is a else as_basis(b)
    if 2 * (top := max(left.max_l, right.max_l)) >= MAX_DEGREE:
        raise ValueError(f"a and b may have l up to {MAX_DEGREE // 2} in (ab|P), not {top}")
    screening = real_array(0.0 if omega is None else omega, "omega", _OMEGAS[1])
    if screening.ndim or 0 < abs(screening) < _OMEGAS[0]:
        raise ValueError(f"omega must be one number, zero or at least {_OMEGAS[0]:g} in size")
    return coulomb_tensor(left, right, as_basis(aux), float(screening))


def _two_factors(a: BasisLike, b: BasisLike) -> tuple[Factor, Factor]:
    left = Factor.of(as_basis(a))
    return left, left if b is None or b is a else Factor.of(as_basis(b))


def _with_charges(
    a: BasisLike, centres: ArrayLike, charges: ArrayLike, exponents: ArrayLike | None
) -> tuple[ChargeCoulomb, Floats]:
    places = _places(centres, "centres").reshape(-1, 3)
    strengths = real_array(charges, "the charges", LARGEST_FACTOR).flatten()
    if len(strengths) != len(places):
        raise ValueError(f"{len(places)} centres need as many charges, not {len(strengths)}")
    alpha = real_array(np.inf if exponents is None else exponents, "the exponents").ravel()
    if len(alpha) not in (1, len(places)):
        raise ValueError("there must be one exponent for all charges, or one for each")
    if not (alpha >= _WIDEST_CHARGE).all():
        raise ValueError(f"the exponents must be positive, from {_WIDEST_CHARGE:g} up")
    return ChargeCoulomb(_products(a), Charges(places, alpha)), strengths


def _products(a: BasisLike) -> Products:
    if not (basis := as_basis(a)).n_atoms:
        raise ValueError("the basis has no atoms, and so no potential")
    return Products(basis)


def _places(given: ArrayLike, name: str) -> Floats:
    places = real_array(given, f"the {name}", FURTHEST_POINT)
    if places.shape[-1:] != (3,):
        raise ValueError(f"the {name} must be of shape (..., 3), not {places.shape}")
    return places
