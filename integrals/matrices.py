"""The public integrals on two centres.

Each basis argument is a `Basis` or a PySCF `Mole`, and `b=None` means `a`. With `deriv=True` a
function returns `(values, gradient)`. The gradient has a leading axis of 3 and is taken with
respect to the centre of a's function. `Layout` has the keywords for lattices and sparse output.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Unpack

from numpy.typing import ArrayLike

from integrals.arrays import Floats
from integrals.basis import Basis, BasisLike, as_basis
from integrals.layouts import Layout, split, two_bases, two_centre
from integrals.limits import LARGEST_FACTOR, real_array
from integrals.shg import driver, operators
from integrals.shg.two_centre import Use
from integrals.three_centres import charge_forces, charge_potential

MAX_THREE_INDEX_L = 6
"""The highest l of the orbital functions in (abã). The auxiliary ones may reach 8."""


def overlap(
    a: BasisLike, b: BasisLike = None, *, deriv: bool = False, **layout: Unpack[Layout]
) -> Any:
    """The overlap (a|b), of shape (na, nb)."""
    return two_centre(operators.OVERLAP, a, b, deriv, layout)


def kinetic(
    a: BasisLike, b: BasisLike = None, *, deriv: bool = False, **layout: Unpack[Layout]
) -> Any:
    """The kinetic energy (a|-½∇²|b)."""
    return two_centre(operators.KINETIC, a, b, deriv, layout)


def coulomb(
    a: BasisLike, b: BasisLike = None, *, deriv: bool = False, **layout: Unpack[Layout]
) -> Any:
    """The Coulomb interaction (a|1/r|b) of two functions taken as charges."""
    return two_centre(operators.COULOMB, a, b, deriv, layout)


def erf_coulomb(
    a: BasisLike,
    b: BasisLike = None,
    *,
    omega: float,
    deriv: bool = False,
    **layout: Unpack[Layout],
) -> Any:
    """The long-range Coulomb interaction (a|erf(ωr)/r|b)."""
    return two_centre(operators.erf_coulomb(omega), a, b, deriv, layout)


def erfc_coulomb(
    a: BasisLike,
    b: BasisLike = None,
    *,
    omega: float,
    deriv: bool = False,
    **layout: Unpack[Layout],
) -> Any:
    """The short-range Coulomb interaction (a|erfc(ωr)/r|b)."""
    return two_centre(operators.erfc_coulomb(omega), a, b, deriv, layout)


def gaussian_coulomb(
    a: BasisLike,
    b: BasisLike = None,
    *,
    omega: float,
    deriv: bool = False,
    **layout: Unpack[Layout],
) -> Any:
    """The Gaussian-damped Coulomb interaction (a|exp(-ωr²)/r|b)."""
    return two_centre(operators.gaussian_coulomb(omega), a, b, deriv, layout)


def gaussian(
    a: BasisLike,
    b: BasisLike = None,
    *,
    omega: float,
    deriv: bool = False,
    **layout: Unpack[Layout],
) -> Any:
    """The Gaussian interaction (a|exp(-ωr²)|b)."""
    return two_centre(operators.gaussian(omega), a, b, deriv, layout)


def radial_moment(
    a: BasisLike, b: BasisLike = None, *, n: int, deriv: bool = False, **layout: Unpack[Layout]
) -> Any:
    """(a|r_a^2n|b), where r_a is measured from the centre of a's function and moves with it."""
    return two_centre(operators.radial_moment(n), a, b, deriv, layout)


def three_index_overlap(a: BasisLike, b: BasisLike, aux: BasisLike, *, deriv: bool = False) -> Any:
    """∫ a b ã, of shape (na, nb, naux). `a` and `aux` sit on one atom and move together."""
    left, right, third = _three_bases(a, b, aux)
    shape = (4 if deriv else 1, left.size, right.size, third.size)
    return split(driver.three_index_blocks(left, right, third, bool(deriv)).store(Use.STORE, shape))


_OPERATORS: dict[Callable[..., Any], Callable[..., operators.Operator]] = {
    overlap: lambda: operators.OVERLAP,
    kinetic: lambda: operators.KINETIC,
    coulomb: lambda: operators.COULOMB,
    erf_coulomb: operators.erf_coulomb,
    erfc_coulomb: operators.erfc_coulomb,
    gaussian_coulomb: operators.gaussian_coulomb,
    gaussian: operators.gaussian,
    radial_moment: operators.radial_moment,
}


def forces(
    integral: Callable[..., Any],
    a: BasisLike,
    b: BasisLike = None,
    aux: BasisLike = None,
    *,
    weights: ArrayLike,
    **parameters: Any,
) -> Any:
    """Minus the gradient of `(weights * integral(a, b, ...)).sum()`, without storing derivatives.

    `integral` is a function of this module, and `parameters` its `omega` or `n`. Returns the
    (n_atoms, 3) forces on the atoms of `a` if `b` is None, and else the pair `(on_a, on_b)`.
    For `charge_potential` they are its `centres`, `charges` and `exponents`, and b is the charges.
    """
    if integral is charge_potential and b is None and aux is None:
        left = as_basis(a)
        return charge_forces(left, _checked_weights(weights, (left.size,) * 2), **parameters)
    if integral is three_index_overlap and not parameters:
        left, right, third = _three_bases(a, b, aux)
        tensor = _checked_weights(weights, (left.size, right.size, third.size))
        blocks = driver.three_index_blocks(left, right, third, deriv=True)
        by_a, by_b = blocks.gradients(Use.WEIGH, tensor)
    elif integral in _OPERATORS and aux is None:
        left, right = two_bases(a, b)
        matrix = _checked_weights(weights, (left.size, right.size))
        operator = _OPERATORS[integral](**parameters)
        by_a, by_b = driver.two_centre_gradients(operator, left, right, matrix)
    else:
        raise ValueError("expected an integral function of this package, with its own arguments")
    return -(by_a + by_b) if b is None else (-by_a, -by_b)


def _three_bases(a: BasisLike, b: BasisLike, aux: BasisLike) -> tuple[Basis, Basis, Basis]:
    (left, right), third = two_bases(a, b), as_basis(aux)
    if left.n_atoms != 1 or third.n_atoms != 1 or abs(left.centres - third.centres).max() > 1e-12:
        raise ValueError("a and aux must sit on one and the same atom")
    if (top := max(left.max_l, right.max_l)) > MAX_THREE_INDEX_L:
        raise ValueError(f"a and b may have l up to {MAX_THREE_INDEX_L} in (abã), not {top}")
    return left, right, third


def _checked_weights(weights: ArrayLike, shape: tuple[int, ...]) -> Floats:
    array = real_array(weights, "the weights", LARGEST_FACTOR)
    if array.shape != shape:
        raise ValueError(f"the weights must be of shape {shape}, not {array.shape}")
    return array
