"""Each term's matrix and gradient against its own energy, and the grid against PySCF's."""

import numpy as np
import pytest
from pyscf import dft

import scf
from integrals import Basis
from scf.inputs.functionals import parse_functional
from scf.model import System
from scf.model.grids import COARSE_EXCHANGE
from scf.model.hybrid import ExchangeOnGrids
from scf.terms.core import Kinetic, Nuclei
from scf.terms.exchange.fitted import FittedExchange
from scf.terms.exchange.four_centre import FourCentreExchange
from scf.terms.exchange.seminumerical import Screening
from scf.terms.exchange.term import ExactExchange
from scf.terms.grid import MolecularGrid
from scf.terms.non_local import NonLocalCorrelation
from scf.terms.on_grid import OnGrid
from scf.terms.term import combined
from scf.terms.xc import ExchangeCorrelation
from tests.molecules import assert_near, g2, mole, moved, slope, symmetric


def xc(name, level=1):
    return lambda system: OnGrid(
        system.grid(level, 1e-13), [ExchangeCorrelation(parse_functional(name))]
    )


def pair_fit(system, level=1):
    unscreened = scf.Thresholds(coarse_grid_overlap=1e-13, coarse_multipole_range=26.0)
    term = System(system.mol, "coarse", thresholds=unscreened, coarse_level=level).cheap_hartree
    return OnGrid(term.grid, [term])


TERMS = {
    "kinetic": lambda system: Kinetic(system.basis),
    "nuclei": lambda system: Nuclei(system.mol, system.potential),
    "atomic hartree": lambda system: system.atomic_hartree,
    "re-centred hartree": lambda system: system.fine_hartree,
    "lda": xc("svwn"),
    "gga": xc("pbe"),
    "meta-gga": xc("tpss"),
    "exact exchange": lambda system: ExactExchange(
        FourCentreExchange(system.mol, parse_functional("camb3lyp"), system.ranks, 1e-9)
    ),
    "exchange on a grid": lambda system: ExactExchange(
        ExchangeOnGrids(system, parse_functional("camb3lyp"))(
            COARSE_EXCHANGE, Screening(1e-14, 1e-16)
        )
    ),
    "vv10": lambda system: NonLocalCorrelation(system.grid(0, 1e-13), parse_functional("wb97m-v")),
}
DRIVING_TERMS = {
    "pair-fit hartree": pair_fit,
    "fitted exchange": lambda s: FittedExchange(
        s.fit.local, s.damping, parse_functional("camb3lyp")
    ),
}


@pytest.fixture(scope="module")
def system():
    return System(g2("NH2", rattle=0.1), "coarse")


@pytest.fixture(scope="module")
def orbitals(system):
    result = scf.run(system.mol, grid=0)
    return result.mo_coeff[..., :5] * result.mo_occ[:, None, :5]


def density_of(orbitals, spins):
    density = orbitals @ orbitals.mT
    return density if spins == 2 else density.sum(axis=0, keepdims=True)


@pytest.mark.parametrize(
    ("name", "spins"),
    [(name, s) for name in TERMS | DRIVING_TERMS for s in (1, 2)],
)
def test_the_matrix_is_the_derivative_of_the_energy(system, orbitals, name, spins):
    term, mixing = (TERMS | DRIVING_TERMS)[name](system), 0.1 * symmetric(system.basis.size)

    def density(step):
        return density_of(orbitals + step * mixing @ orbitals, spins)

    expected = np.sum(term(density(0)).matrix * slope(density, 1e-3))
    assert abs(expected) > 1e-5
    assert_near(slope(lambda step: term(density(step)).energy, 1e-3), expected, 2e-7)


@pytest.mark.parametrize("name", TERMS)
def test_the_gradient_is_the_derivative_of_the_energy(system, orbitals, name):
    density, direction = density_of(orbitals, 2), 0.3 * symmetric(3, seed=1)

    def energy(step):
        return TERMS[name](System(moved(system.mol, step * direction), "coarse"))(density).energy

    gradient = TERMS[name](system).gradient(density)
    assert abs(np.vdot(gradient, direction)) > 1e-5
    assert_near(np.vdot(gradient, direction), slope(energy, 2e-3), 1e-7)
    assert_near(gradient.sum(axis=0), 0, 1e-10)


def test_the_hartree_energy_lies_just_below_the_exact_one(system, orbitals):
    density = density_of(orbitals, 1)
    matrix, errors = system.mol.RHF().get_j(dm=density[0]), []
    for fitted in system.fine_hartree, pair_fit(system, 4):
        ours = combined(term(density) for term in [system.atomic_hartree, fitted])
        errors.append(0.5 * np.vdot(matrix, density) - ours.energy)
        assert_near(np.squeeze(ours.matrix), matrix, 1e-3)
    assert 0 < errors[0] < errors[1] < 5e-5


@pytest.mark.parametrize("name", ["svwn", "pbe", "tpss"])
def test_screened_exchange_correlation_is_pyscfs(name):
    mol = mole("O 0 0 0; H 0 0.3 0.9; H 0.9 0 -0.3; Li 0 4 0; F 1 5.3 0; He 9 0 0", "def2-tzvp")
    density, grid = mol.RHF().get_init_guess(), dft.Grids(mol).set(level=1).build()
    _, energy, matrix = dft.numint.NumInt().nr_rks(mol, grid, name, density)
    term = OnGrid(
        MolecularGrid(mol, Basis.from_pyscf(mol), 1, 1e-9),
        [ExchangeCorrelation(parse_functional(name))],
    )
    ours = term(density[None])
    assert_near(ours.energy, energy, 1e-7)
    assert_near(ours.matrix[0], matrix, 1e-6)
