"""The numbers that trade accuracy for speed, in one record. docs/method.md explains each step."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from numbers import Integral, Real

from scf.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Thresholds:
    """The defaults keep the energy within about 1 µHa per atom of that with exact integrals.

    Attributes:
        linear_dependence: eigenvectors of the overlap below this are left out of the orbitals.
        symmetry: how far from their symmetric places a crystal's atoms may be, in bohr, as in a
            file with five digits. They are computed in those places. With zero it is not used.
        pair_overlap: atom pairs that overlap less are not fitted, at a second-order cost.
        crystal_pair_overlap, crystal_far_field: `pair_overlap` and `far_field` in a crystal, where
            plane waves make up for what the fit leaves out. A small cell lowers the first by up to
            1000.
        damping: the τ of the pair fit. It decides stability, and hardly the energy.
        damping_range: eigenvectors of the overlap from this many τ on are not damped.
        strongest_damping: the τ at which a fit that still runs away is given up.
        shift_regularisation: R of the re-centred fit, as a share of the diagonal of V.
        shift_domain_atoms: the atoms that the shift's preconditioner solves for at a time.
        residual_cutoff: the longest wave vector that corrects a crystal's fit, in bohr⁻¹.
        far_field: the error of a block of V from multipoles. It must stay well below R.
        product_charge: the smallest product of primitives that feels the fit, over the smallest
            eigenvalue of the overlap.
        grid_overlap, coarse_grid_overlap: a block of points leaves out the functions whose overlap
            on it with any other is below this. A small cell lowers the first by up to 100.
        coarse_multipole_range: the αr² from which a Gaussian is a multipole on the coarse grid.
        coarse_potential_range: the distance in bohr from which an atom's share of the fitted
            potential fades on the coarse grid. It has gone at twice that.
        single_precision_up_to: with at most so many functions, a grid keeps its density and takes
            small changes in single precision. Beyond, the memory is dearer than the time, except
            in a crystal.
        pseudo_diagonalise_from: from so many functions on, an SCF with a gap turns its orbitals by
            small angles instead of diagonalising.
        analytic_exchange_up_to: with at most so many functions, exact exchange needs no grid.
        exchange_product, exchange_overlap: the smallest product of primitives, and the smallest
            overlap on a block, that the exchange grid keeps.
        exchange_matrix, exchange_energy: what one product on one tile of points may add to an
            element of K, and to the energy, and yet be left out. With the first below 1e-8,
            exchange takes nothing in single precision.
        exchange_radius: exchange is not rebuilt on its fine grid while the change of the density
            matrix, times the share of exchange, is below so many SCF tolerances.
        response_residual: the norm at which an excited state or a polarizability has converged.
        response_anchor: what the cheap kernels may leave in an excitation energy, by a cautious
            estimate, before the fine ones are applied again.
        fit_warning, fit_failure: estimated errors of the fit, in hartree per atom.
        waves_warning: the same without a fit. A run then goes on with one.
        exchange_warning: the same for the exchange grid.
    """

    linear_dependence: float = 1e-8
    symmetry: float = 2e-4
    pair_overlap: float = 1e-6
    crystal_pair_overlap: float = 3e-3
    crystal_far_field: float = 1e-6
    damping: float = 3e-3
    damping_range: float = 8.0
    strongest_damping: float = 0.2
    shift_regularisation: float = 1e-6
    shift_domain_atoms: int = 12
    residual_cutoff: float = 10.0
    far_field: float = 1e-8
    product_charge: float = 2e-5
    grid_overlap: float = 1e-8
    coarse_grid_overlap: float = 1e-6
    coarse_multipole_range: float = 11.0
    coarse_potential_range: float = 25.0
    single_precision_up_to: int = 1500
    pseudo_diagonalise_from: int = 400
    analytic_exchange_up_to: int = 60
    exchange_product: float = 1e-9
    exchange_overlap: float = 1e-7
    exchange_matrix: float = 1e-6
    exchange_energy: float = 1e-10
    exchange_radius: float = 1000.0
    response_residual: float = 3e-4
    response_anchor: float = 1e-5
    fit_warning: float = 5e-6
    fit_failure: float = 1e-3
    waves_warning: float = 3e-4
    exchange_warning: float = 1e-6

    def __post_init__(self) -> None:
        for name, kind in ((field.name, field.type) for field in fields(self)):
            value, divides = getattr(self, name), name in _DIVISORS
            is_number = isinstance(value, Integral if kind == "int" else Real)
            if not (is_number and value >= 0 and (value > 0 or not divides)):
                expected = "positive" if divides else "zero or positive"
                whole = " and whole" * (kind == "int")
                raise InputError(f"the threshold {name} must be {expected}{whole}, not {value!r}")
            if value == math.inf and not name.endswith(("_range", "_warning", "_failure")):
                raise InputError(f"the threshold {name} must be finite")


_DIVISORS = {
    "linear_dependence",
    "damping",
    "damping_range",
    "shift_regularisation",
    "shift_domain_atoms",
    "residual_cutoff",
    "exchange_matrix",
    "exchange_energy",
}

DEFAULT_THRESHOLDS = Thresholds()
