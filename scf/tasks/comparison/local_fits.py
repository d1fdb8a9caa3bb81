"""The local fits, and the error that each atom pair makes in them."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import integrals
from integrals import Basis
from integrals.arrays import Floats, Indices
from lri import LocalFit
from scf.model import System
from scf.resources import in_parallel
from scf.tasks.comparison.densities import Expansion, FittedDensity, MatrixDensity
from scf.tasks.comparison.exact_integrals import pair_interactions
from scf.tasks.comparison.record import PairError
from scf.thresholds import Thresholds

_TOLERANCE = 1e-9  # tighter than an SCF needs: errors in the density are of first order
_ALL_PRODUCTS = Thresholds(product_charge=0.0)


@dataclass(frozen=True)
class LocallyFitted:
    """A density from pair fits. `target` is what the pairs were given, if they alone fit it."""

    density: FittedDensity
    seconds: float
    fit: LocalFit
    target: Floats | None

    @property
    def nbytes(self) -> int:
        """The memory that the solved fits take."""
        return self.fit.nbytes

    def condition_number(self) -> float:
        """That of the worst pair."""
        return self.fit.condition_number()

    def pair_errors(self) -> tuple[PairError, ...]:
        """The self-energy of what each pair's fit misses, the largest first."""
        if (target := self.target) is None:
            return ()
        aux = self.fit.auxiliary

        def measure(pair: tuple[Indices, Floats]) -> PairError:
            (a, b), coefficients = pair[0].tolist(), pair[1]
            exact, felt = pair_interactions(self.fit.basis, aux, target, a, b)
            metric = integrals.coulomb(aux.select(dict.fromkeys((a, b))))
            missed = float(exact - coefficients @ (2 * felt - metric @ coefficients))
            distance = float(np.linalg.norm(aux.centres[a] - aux.centres[b]))
            return PairError((min(a, b), max(a, b)), distance, max(missed, 0.0))

        errors = in_parallel(measure, list(self.fit.pair_coefficients(target)))
        return tuple(sorted(errors, key=lambda error: -error.self_energy))


def fit_whole(true: MatrixDensity, aux: Basis, memory: float) -> LocallyFitted:
    """Each pair's whole density, as the scheme was published."""
    start = time.perf_counter()
    fit = LocalFit(true.basis, aux, memory=memory)
    coefficients = np.array([fit.coefficients(matrix) for matrix in true.matrices])
    density = FittedDensity(Expansion(aux, coefficients))
    return LocallyFitted(density, time.perf_counter() - start, fit, true.total)


def fit_difference(true: MatrixDensity, aux: Basis, memory: float) -> LocallyFitted:
    """The damped change from spherical atoms, as in the iterations of `lridft.run`."""
    start, system = time.perf_counter(), System(true.mol, aux, memory=memory)
    density = _with_atoms(system, system.fit.coefficients, true.matrices)
    target = system.fit.damped_change(true.total)
    return LocallyFitted(density, time.perf_counter() - start, system.fit.local, target)


def fit_recentred(true: MatrixDensity, aux: Basis, memory: float) -> LocallyFitted:
    """The same with its shift, which gives the energy of `lridft.run`."""
    start = time.perf_counter()
    system = System(true.mol, aux, thresholds=_ALL_PRODUCTS, tolerance=_TOLERANCE, memory=memory)
    fitted = system.fine_hartree.fitted
    density = _with_atoms(system, lambda total: fitted(total[None]).coefficients, true.matrices)
    return LocallyFitted(density, time.perf_counter() - start, system.fit.local, None)


LOCAL_FITS = {
    "local-whole": fit_whole,
    "local-difference": fit_difference,
    "local-recentred": fit_recentred,
}


def _with_atoms(system: System, fit: Callable[[Floats], Floats], by_spin: Floats) -> FittedDensity:
    """Each spin has an equal share of the atoms, and its own fit of the change from that."""
    spins, clouds = len(by_spin), system.atoms.clouds
    changes = np.array([fit(spins * matrix) / spins for matrix in by_spin])
    atoms = Expansion(clouds, np.full((spins, clouds.size), 1 / spins))
    return FittedDensity(Expansion(system.fit.auxiliary, changes), atoms)
