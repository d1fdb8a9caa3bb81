"""The layouts of a two-centre matrix: whole, sparse, chosen pairs, or summed over a lattice."""

from __future__ import annotations

from numbers import Real
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from integrals.arrays import Floats, Indices
from integrals.basis import Basis, BasisLike, as_basis
from integrals.limits import FURTHEST_ATOM, real_array
from integrals.shg import driver
from integrals.shg.lattice_sums import lattice_sums
from integrals.shg.monopoles import Form
from integrals.shg.neighbours import Lattice, Request
from integrals.shg.operators import Operator
from integrals.shg.sparse_matrices import sparse_matrices

PRECISION = 1e-12


class Layout(TypedDict, total=False):
    """Keywords of the two-centre integrals.

    Attributes:
        lattice: one to three cell vectors as rows, in bohr. b is summed over its images.
        kpoints: Cartesian, in bohr⁻¹. The image at L gets the phase exp(ik·L), and the results a
            leading axis.
        sparse: return SciPy's CSR arrays, in lists where there would be leading axes.
        pairs: (n, 2) atoms of a and b. All other blocks are zero.
        precision: the absolute error that any of these may leave in an element.
    """

    lattice: ArrayLike | None
    kpoints: ArrayLike | None
    sparse: bool
    pairs: ArrayLike | None
    precision: float


def two_centre(operator: Operator, a: BasisLike, b: BasisLike, deriv: bool, layout: Layout) -> Any:
    """What a public function returns."""
    return _laid_out(operator, a, b, bool(deriv), **layout)


def two_bases(a: BasisLike, b: BasisLike, is_periodic: bool = False) -> tuple[Basis, Basis]:
    """The same object twice if `b` is None or `a`. Only a lattice sum takes PySCF's `Cell`."""

    def basis(given: BasisLike) -> Basis:
        return as_basis(given.to_mol() if is_periodic and hasattr(given, "to_mol") else given)

    left = basis(a)
    return left, left if b is None or b is a else basis(b)


def split(stack: Any) -> Any:
    """The values alone, or with the gradient that follows them."""
    return stack[0] if len(stack) == 1 else (stack[0], stack[1:])


def _laid_out(
    operator: Operator,
    a: BasisLike,
    b: BasisLike,
    deriv: bool,
    lattice: ArrayLike | None = None,
    kpoints: ArrayLike | None = None,
    sparse: bool = False,
    pairs: ArrayLike | None = None,
    precision: float = PRECISION,
) -> Any:
    left, right = two_bases(a, b, lattice is not None)
    if lattice is None and kpoints is not None:
        raise ValueError("kpoints need a lattice")
    if lattice is None and pairs is None and not sparse:
        return split(driver.two_centre_matrices(operator, left, right, deriv))
    if not left.n_atoms and (sparse or pairs is not None):
        raise ValueError("the basis has no atoms, and so no pairs or sparse matrix")
    if lattice is not None and pairs is not None:
        raise ValueError("pairs cannot be combined with a lattice")
    if operator.form == Form.BOYS and pairs is None:
        name = "erf_coulomb" if operator.omega else "coulomb"
        fault = "has no sparse matrix" if lattice is None else "its lattice sum does not converge"
        raise ValueError(f"{name} falls as 1/r, and {fault}; erfc_coulomb is short-ranged")
    if not isinstance(precision, Real) or not 1e-100 <= precision <= 1e-2:
        raise ValueError(f"the precision must be from 1e-100 to 0.01, not {precision!r}")
    waves = None if kpoints is None else _checked_kpoints(kpoints)
    request = Request(operator, left, right, deriv, Lattice.of(lattice), waves, float(precision))
    by_k: Any
    if sparse or pairs is not None:
        by_k = sparse_matrices(
            request, None if pairs is None else _checked_pairs(pairs, left, right)
        )
        if not sparse:
            return split(np.array([matrix.toarray() for matrix in by_k[0]]))
        values, slopes = [parts[0] for parts in by_k], [parts[1:] for parts in by_k]
    else:
        by_k = lattice_sums(request)
        values, slopes = by_k[:, 0], by_k[:, 1:]
    return split(by_k[0]) if waves is None else (values, slopes) if deriv else values


def _checked_kpoints(kpoints: ArrayLike) -> Floats:
    waves = np.array(real_array(kpoints, "the kpoints", FURTHEST_ATOM), ndmin=2)
    if waves.shape[1:] != (3,) or not len(waves):
        raise ValueError("the kpoints must be of shape (n, 3)")
    return waves


def _checked_pairs(pairs: ArrayLike, a: Basis, b: Basis) -> Indices:
    listed = np.asarray(pairs) if np.size(pairs) else np.empty((0, 2), dtype=np.int64)
    if listed.shape[1:] != (2,) or listed.dtype.kind not in "iu":
        raise ValueError("the pairs must be whole numbers of shape (n, 2)")
    if ((listed < 0) | (listed >= [a.n_atoms, b.n_atoms])).any():
        raise ValueError("a pair names an atom that is not there")
    return listed.astype(np.int64)
