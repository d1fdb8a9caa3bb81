"""The two local fits, and the error that each atom pair makes in them."""

from __future__ import annotations

import time
from dataclasses import dataclass

import numpy as np

import integrals
from integrals import Basis
from integrals.arrays import Floats, Indices
from lri import LocalFit
from scf.comparison.densities import Expansion, FittedDensity, MatrixDensity
from scf.comparison.products import Products
from scf.comparison.record import PairError
from scf.resources.threads import in_parallel
from scf.system import System


@dataclass(frozen=True)
class LocallyFitted:
    """A density from pair fits. `target` is the density matrix that the pairs were given."""

    density: FittedDensity
    seconds: float
    fit: LocalFit
    target: Floats

    @property
    def nbytes(self) -> int:
        """The memory that the solved fits take."""
        return self.fit.nbytes

    def condition_number(self) -> float:
        """That of the worst pair."""
        return self.fit.condition_number()

    def pair_errors(self) -> tuple[PairError, ...]:
        """The self-energy of what each pair's fit misses, the largest first."""
        aux = self.fit.auxiliary
        products = Products(self.fit.basis, aux)

        def measure(pair: tuple[Indices, Floats]) -> PairError:
            (a, b), coefficients = pair[0].tolist(), pair[1]
            exact, felt = products.pair_interactions(self.target, a, b)
            metric = integrals.coulomb(aux.select(dict.fromkeys((a, b))))
            missed = float(exact - coefficients @ (2 * felt - metric @ coefficients))
            distance = float(np.linalg.norm(aux.centres[a] - aux.centres[b]))
            return PairError((min(a, b), max(a, b)), distance, max(missed, 0.0))

        errors = in_parallel(measure, list(self.fit.pair_coefficients(self.target)))
        return tuple(sorted(errors, key=lambda error: -error.self_energy))


def fit_whole(true: MatrixDensity, aux: Basis, memory: float) -> LocallyFitted:
    """Each pair's whole density, as the scheme was published."""
    start = time.perf_counter()
    fit = LocalFit(true.basis, aux, memory=memory)
    coefficients = np.array([fit.coefficients(matrix) for matrix in true.matrices])
    density = FittedDensity(Expansion(aux, coefficients))
    return LocallyFitted(density, time.perf_counter() - start, fit, true.total)


def fit_difference(true: MatrixDensity, aux: Basis, memory: float) -> LocallyFitted:
    """The damped change from spherical atoms, as `scf.run` fits it. Each spin has half of each."""
    start = time.perf_counter()
    system, spins = System(true.mol, aux, memory=memory), len(true.matrices)
    fit, clouds = system.fit.local, system.atoms.clouds
    changes = [system.damping(own - system.atoms.density / spins) for own in true.matrices]
    fitted = Expansion(aux, np.array([fit.coefficients(change) for change in changes]))
    atoms = Expansion(clouds, np.full((spins, clouds.size), 1 / spins))
    density = FittedDensity(fitted, atoms)
    return LocallyFitted(density, time.perf_counter() - start, fit, np.sum(changes, axis=0))
