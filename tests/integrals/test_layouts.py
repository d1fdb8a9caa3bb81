"""Lattice sums against PySCF and plain sums, and sparse matrices against dense ones."""

import itertools

import numpy as np
import pytest
from pyscf.pbc import gto

import integrals
from tests.integrals.cases import TWO_CENTRE, random_basis, short_name

SHORT = [case for case in TWO_CENTRE if case[0] not in ("coulomb", "erf_coulomb")]
LATTICE = np.array([[6.0, 0.4, 0.0], [1.5, 5.0, -0.3], [0.2, 2.0, 7.0]])
KPOINTS = np.array([[0.0, 0, 0], [0.3, -0.2, 0.15]])


def assert_close(actual, expected, tolerance=1e-11):
    scale = max(abs(expected).max(), 1)
    np.testing.assert_allclose(actual, expected, atol=tolerance * scale, rtol=0)


@pytest.mark.parametrize(("name", "intor"), [("overlap", "ovlp"), ("kinetic", "kin")])
def test_a_crystal_is_pyscfs(name, intor):
    shells = [[l, [0.4, 1.0], [1.3, 0.4]] for l in (0, 1, 3, 5)]
    atoms, basis = "He 0 0 0; Be 2.1 -1 3; He 8 9 -4", {"He": "cc-pvdz", "Be": shells}
    cell = gto.M(atom=atoms, a=LATTICE, unit="bohr", basis=basis, precision=1e-16, verbose=0)
    values, slopes = getattr(integrals, name)(cell, lattice=LATTICE, kpoints=KPOINTS, deriv=True)
    assert_close(values, np.array(cell.pbc_intor(f"int1e_{intor}", kpts=KPOINTS)))
    assert_close(slopes, -np.array(cell.pbc_intor(f"int1e_ip{intor}", kpts=KPOINTS)))
    at_gamma = getattr(integrals, name)(cell, lattice=LATTICE)
    assert at_gamma.dtype == float
    assert_close(at_gamma, values[0])


@pytest.mark.parametrize(("name", "parameters"), SHORT, ids=short_name)
@pytest.mark.parametrize("dimension", [1, 2])
def test_a_lattice_sum_is_the_sum_of_its_images(name, parameters, dimension):
    random, function = np.random.default_rng(dimension), getattr(integrals, name)
    a, b, lattice = random_basis(random, 3, 2), random_basis(random, 2, 1), LATTICE[:dimension]
    shifts = np.array(list(itertools.product(range(-8, 9), repeat=dimension))) @ lattice
    images = [function(a, b.moved_to(b.centres + own), **parameters) for own in shifts]
    expected = np.tensordot(np.exp(1j * KPOINTS @ shifts.T), images, 1)
    options = {"lattice": lattice, "kpoints": KPOINTS, **parameters}
    assert_close(function(a, b, **options), expected)
    assert_close([own.toarray() for own in function(a, b, sparse=True, **options)], expected)
    assert abs(function(a, b, precision=1e-5, **options) - expected).max() < 1e-5


@pytest.mark.parametrize("shift", [0.0, 0.5, 1e-9, 0.123])
def test_a_mesh_of_k_points_is_each_of_them_alone(shift):
    """On a mesh, cells with the same phases are added first. The atoms lie cells apart."""
    a = random_basis(np.random.default_rng(0), 4, 2, spread=15)
    steps = (np.indices((2, 3, 1)).reshape(3, -1).T + shift) / (2, 3, 1)
    kpoints = 2 * np.pi * steps @ np.linalg.inv(LATTICE).T
    values, slopes = integrals.kinetic(a, lattice=LATTICE, kpoints=kpoints, deriv=True)
    alone = integrals.kinetic(a, lattice=LATTICE, kpoints=kpoints, deriv=True, sparse=True)
    assert_close(values, np.array([own.toarray() for own in alone[0]]))
    assert_close(slopes, np.array([[own.toarray() for own in by_k] for by_k in alone[1]]))


@pytest.mark.parametrize("precision", [1e-6, 1e-10])
def test_the_precision_holds_where_many_images_are_equally_far(precision):
    a = integrals.Basis([[integrals.Shell(0, 0.1)]], np.zeros(3))
    for edge in np.arange(4, 8, 0.1):
        lattice = edge * (1 - np.eye(3))
        shifts = (np.indices((13,) * 3).reshape(3, -1).T - 6) @ lattice
        expected = np.exp(-0.05 * np.sum(shifts**2, axis=1)).sum()
        assert (
            abs(integrals.overlap(a, lattice=lattice, precision=precision) - expected) < precision
        )


def test_a_lattice_sum_with_nothing_in_reach_is_zero():
    a = random_basis(np.random.default_rng(0), 2, 1)
    far = a.moved_to(a.centres + np.array([0, 0, 500]))
    assert not integrals.overlap(a, far, lattice=np.diag([5, 5, 1e3]), kpoints=KPOINTS).any()
    assert not integrals.overlap(a, far, lattice=[[5, 0, 0]]).any()


@pytest.mark.parametrize(("name", "parameters"), SHORT, ids=short_name)
def test_a_sparse_matrix_is_the_dense_one(name, parameters):
    a, function = random_basis(np.random.default_rng(0), 40, 2, spread=14), getattr(integrals, name)
    values, slopes = function(a, sparse=True, deriv=True, **parameters)
    dense = function(a, deriv=True, **parameters)
    assert_close([own.toarray() for own in (values, *slopes)], np.array([dense[0], *dense[1]]))
    assert values.nnz < dense[0].size / 2


def test_a_list_of_pairs_gives_those_blocks():
    a, pairs = random_basis(np.random.default_rng(0), 5, 2, spread=20), [[4, 1], [0, 0], [4, 1]]
    whole, expected = integrals.coulomb(a), np.zeros((a.size, a.size))
    for i, j in pairs:
        expected[a.slices[i], a.slices[j]] = whole[a.slices[i], a.slices[j]]
    assert_close(integrals.coulomb(a, pairs=pairs), expected)
    assert_close(integrals.coulomb(a, pairs=pairs, sparse=True).toarray(), expected)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("coulomb", {"lattice": LATTICE}, "^coulomb .* does not converge"),
        ("erf_coulomb", {"omega": 1, "sparse": True}, "^erf_coulomb .* no sparse"),
        ("erfc_coulomb", {"omega": 1e-4, "lattice": LATTICE}, "too many cells"),
        ("overlap", {"kpoints": KPOINTS}, "need a lattice"),
        ("overlap", {"lattice": [[1, 0, 0], [2, 0, 0]]}, "independent"),
        ("overlap", {"sparse": True, "precision": 0}, "precision"),
        ("overlap", {"pairs": [[0, 2]]}, "not there"),
    ],
)
def test_bad_requests_are_named(name, options, message):
    with pytest.raises(ValueError, match=message):
        getattr(integrals, name)(random_basis(np.random.default_rng(0), 2, 1), **options)
