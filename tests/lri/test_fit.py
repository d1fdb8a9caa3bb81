import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import df, gto
from pyscf.gto import ft_ao  # noqa: F401
from scipy.spatial.transform import Rotation

import integrals
import lri
from integrals import Basis, Shell
from tests.lri.references import as_mole, dense_fit
from tests.molecules import assert_near, g2, mole, moved, slope, symmetric

SMOOTH = 1e-4  # a regularisation at which single coefficients, not just densities, compare


@pytest.fixture(scope="module")
def mol():
    return g2("H2CO", "6-31g*", rattle=0.1)


@pytest.fixture(scope="module")
def fit(mol):
    return lri.LocalFit(mol, "coarse", regularisation=SMOOTH)


@pytest.mark.parametrize(("name", "basis"), [("H2CO", "6-31g*"), ("HF", "cc-pvtz")])
def test_all_maps_equal_those_of_the_dense_fit(name, basis):
    mol = g2(name, basis, rattle=0.1)
    fit = lri.LocalFit(mol, "coarse", regularisation=SMOOTH)
    tensor, density = dense_fit(mol, fit.auxiliary, SMOOTH), symmetric(mol.nao)
    potential = np.random.default_rng(1).normal(size=fit.auxiliary.size)
    assert_near(fit.coefficients(density), np.einsum("ab,abp->p", density, tensor), 1e-7)
    assert_near(fit.matrix(potential), tensor @ potential, 1e-7)
    for (a, b), own in fit.pair_tensors():
        functions = np.r_[tuple(fit.auxiliary.slices[atom] for atom in dict.fromkeys((a, b)))]
        assert_near(own, tensor[fit.basis.slices[a], fit.basis.slices[b]][..., functions], 1e-8)


@settings(derandomize=True, deadline=None, max_examples=12)
@given(st.integers(0, 2**31), st.integers(0, 4), st.integers(1, 4))
def test_any_density_keeps_its_charge_and_the_maps_are_transposes(seed, top, n_atoms):
    random = np.random.default_rng(seed)
    shells = [
        [Shell(l, random.uniform(0.2, 3)) for l in range(random.integers(top + 1) + 1)]
        for _ in range(n_atoms)
    ]
    basis = Basis(shells, random.uniform(-2, 2, (n_atoms, 3)))
    fit, density = lri.LocalFit(basis, "coarse"), symmetric(basis.size, seed)
    coefficients, potential = fit.coefficients(density), random.normal(size=fit.auxiliary.size)
    assert_near(fit.charges @ coefficients, np.vdot(density, integrals.overlap(basis)), 1e-8)
    assert_near(np.vdot(fit.matrix(potential), density), potential @ coefficients, 1e-7)


def test_the_fitted_density_turns_with_the_molecule():
    mol, turn = g2("NH3", rattle=0.1), Rotation.random(None, np.random.default_rng(2)).as_matrix()
    points, values = np.random.default_rng(3).normal(size=(50, 3)), []
    for rotation in (np.eye(3), turn):
        own = mol.set_geom_(mol.atom_coords() @ rotation.T, unit="bohr", inplace=False)
        fit = lri.LocalFit(own)
        values.append(
            fit.density(
                fit.coefficients(np.linalg.inv(own.intor("int1e_ovlp"))), points @ rotation.T
            )
        )
    assert_near(*values, 1e-7)


def test_density_and_potential_at_points_equal_pyscfs(mol, fit):
    random = np.random.default_rng(4)
    near = np.vstack([random.normal(size=(700, 3)), mol.atom_coords()])
    auxmol, coefficients = as_mole(fit.auxiliary), random.normal(size=fit.auxiliary.size)
    for points in (near, 0.3 * near + 7, near + 60):  # also where atoms act as multipoles
        potentials = gto.intor_cross("int2c2e", gto.fakemol_for_charges(points), auxmol)
        assert_near(
            fit.density(coefficients, points),
            auxmol.eval_gto("GTOval", points) @ coefficients,
            1e-7,
        )
        assert_near(fit.potential(coefficients, points), potentials @ coefficients, 1e-6)
    assert fit.density(coefficients, np.zeros((2, 5, 3))).shape == (2, 5)
    assert fit.potential(coefficients, np.zeros((0, 3))).shape == (0,)


def test_finer_sets_fit_better():
    mol = g2("H2O")
    mean_field = mol.RHF().run()
    density, errors = mean_field.make_rdm1(), []
    for level in ("coarse", "normal", "fine"):
        fit = lri.LocalFit(mol, level)
        c, auxmol = fit.coefficients(density), as_mole(fit.auxiliary)
        mixed = np.einsum("ab,abp,p", density, df.incore.aux_e2(mol, auxmol), c)
        errors.append(
            np.vdot(density, mean_field.get_j()) - 2 * mixed + c @ auxmol.intor("int2c2e") @ c
        )
    assert errors[0] > 2 * errors[1] > 4 * errors[2] > 0


def test_screening_drops_only_pairs_that_do_not_matter():
    chain = mole([("H", (0, 0.3 * (i % 2), 1.5 * i)) for i in range(14)])
    screened, whole = (lri.LocalFit(chain, threshold=t, regularisation=SMOOTH) for t in (1e-10, 0))
    assert len(screened.pairs) < len(whole.pairs) == 14 * 15 // 2
    density = symmetric(chain.nao)
    assert_near(screened.coefficients(density), whole.coefficients(density), 1e-8)


def test_fits_that_memory_cannot_hold_are_solved_anew(mol, fit):
    short = lri.LocalFit(mol, "coarse", regularisation=SMOOTH, memory=fit.nbytes / 3)
    assert short.nbytes <= fit.nbytes / 3
    assert_near(short.coefficients(symmetric(mol.nao)), fit.coefficients(symmetric(mol.nao)), 1e-10)


@pytest.mark.parametrize("damped", [False, True])
def test_the_gradient_is_that_of_the_coefficients(damped):
    mol = mole("O 0 0 0; H 0.1 0.5 0.2; H 0.9 0 -0.3", "6-31++g")  # nearly dependent
    density, direction = symmetric(mol.nao), symmetric(3, seed=5)

    def build(step):
        fit = lri.LocalFit(moved(mol, step * direction), "coarse", regularisation=SMOOTH)
        return lri.DampedFit(fit, np.eye(mol.nao)) if damped else fit

    potential = np.random.default_rng(6).normal(size=build(0).auxiliary.size)
    expected = slope(lambda step: potential @ build(step).coefficients(density), 1e-4)
    np.testing.assert_allclose(
        np.vdot(build(0).gradient(density, potential), direction), expected, rtol=1e-7, atol=0
    )


def test_two_spins_are_added(mol, fit):
    up, down = symmetric(mol.nao, 1), symmetric(mol.nao, 2)
    assert_near(fit.coefficients([up, down]), fit.coefficients(up + down), 1e-12)


def test_bad_arrays_are_refused(mol, fit):
    with pytest.raises(ValueError, match="shape"):
        fit.coefficients(np.eye(3))
    with pytest.raises(ValueError, match="NaN"):
        fit.coefficients(np.full((mol.nao, mol.nao), np.nan))
    with pytest.raises(ValueError, match="one per function"):
        fit.matrix(np.ones(3))
    with pytest.raises(ValueError, match="points"):
        fit.density(np.ones(fit.auxiliary.size), np.ones((4, 2)))
