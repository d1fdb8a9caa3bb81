"""Each saving of time or memory against its off switch."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from pyscf import gto

import integrals
import scf
from lri.damping import Damping
from scf.solver.mixing import Mixer
from scf.solver.orbitals import Filling
from scf.terms.term import FixedMatrix
from tests.molecules import assert_near, g2, moved, slope, symmetric

MOL = g2("CH3CHO", rattle=0.02)


@pytest.fixture(scope="module")
def plain():
    return scf.run(MOL, forces=True)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("single_precision_up_to", 0),
        ("damping_range", math.inf),
        ("product_charge", 0.0),
        ("pseudo_diagonalise_from", 0),
        ("coarse_multipole_range", 40.0),
    ],
)
def test_a_threshold_leaves_energy_and_forces(plain, name, value):
    switched = scf.run(MOL, forces=True, thresholds={name: value})
    assert_near(switched.energy, plain.energy, 2e-8)
    assert_near(switched.forces, plain.forces, 5e-6)


def test_a_potential_that_fades_on_the_coarse_grid_is_still_the_slope_of_its_energy():
    mol = gto.M(atom="Li 0 0 0; H 0 0 1.6; F 0 1 15; H 0 0 15.3", basis="sto-3g")
    whole, faded = (
        scf.kohn_sham(mol, thresholds={"coarse_potential_range": reach}) for reach in (math.inf, 0)
    )
    density, way = whole.atomic_density() + 0.1 * symmetric(mol.nao), symmetric(mol.nao, 1)
    assert abs(faded.cheap(density).energy - whole.cheap(density).energy) > 1e-6
    expected = slope(lambda step: faded.cheap(density + step * way).energy, 1e-5)
    assert_near(np.vdot(faded.cheap(density).matrix, way), expected, 1e-7)


def test_a_warm_start_saves_a_fine_build_and_leaves_the_result(plain):
    step = np.zeros((MOL.natm, 3))
    step[0, 0] = 0.005
    mol = moved(MOL, step)
    warm, afresh = scf.run(mol, forces=True, restart=plain), scf.run(mol, forces=True)
    assert sum(step.fine for step in warm.history) == 1
    assert_near(warm.energy, afresh.energy, 1e-8)
    assert_near(warm.forces, afresh.forces, 5e-6)


def test_a_warm_start_of_another_functional_is_not_taken(plain):
    mol = moved(MOL, 0.01)
    assert scf.run(mol, xc="blyp", restart=plain).history[0].fine


def test_the_mixer_solves_a_linear_problem_beyond_single_precision():
    target, mixer = symmetric(4)[None], Mixer()
    rates, fock = 0.5 + abs(symmetric(4, 1)) / 4, np.zeros((1, 4, 4))
    orbitals = Filling((2,))(target.copy())
    for _ in range(25):
        error = rates * (target - fock)
        state = SimpleNamespace(energy=0.0, fock=fock + error, orbitals=orbitals, commutator=error)
        fock = mixer(state, error)
    assert_near(fock, target, 1e-10)


def test_the_compact_damping_has_its_gradient():
    mol = g2("C2H4", "aug-cc-pvdz", rattle=0.02)
    left, right = symmetric(mol.nao), symmetric(mol.nao, 1)
    way = np.random.default_rng(0).normal(size=(mol.natm, 3))

    def damping(step):
        return Damping(integrals.Basis.from_pyscf(moved(mol, step * way)), 3e-3, reach=8.0)

    expected = slope(lambda step: np.vdot(left, damping(step)(right)), 1e-4)
    assert abs(expected) > 1
    assert_near(np.vdot(damping(0).gradient(left, right), way) / expected, 1, 1e-6)


def test_the_fit_measures_the_change_that_it_is_given(plain):
    fit, density = scf.kohn_sham(MOL).system.fit, plain.density_matrix
    largest = abs(fit.damped_change(density)).max()
    assert fit.measured(density)[1] == largest > 0.1


def test_a_sparse_fixed_matrix_is_the_dense_one():
    matrix, density = np.diag(np.arange(9.0)), symmetric(9)[None]
    term = FixedMatrix(matrix)("name", density, 1.0)
    assert_near(term.matrix, matrix, 0)
    assert_near(term.energy, np.vdot(matrix, density) + 1, 1e-12)
