"""Charges, points, multipoles and three-centre overlaps against libcint and differences."""

import numpy as np
import pytest
from pyscf import gto
from pyscf.df import incore

import integrals
from integrals.potential import Charges
from tests.molecules import moved, slope


def random_mole(seed, top=5, atoms=3):
    random = np.random.default_rng(seed)
    basis = {
        f"He{atom}": [
            [l, *([alpha, random.normal()] for alpha in 10 ** random.uniform(-0.7, 1, depth))]
            for l, depth in zip(
                sorted([top, *random.integers(0, top + 1, 2)]), (3, 2, 1), strict=True
            )
        ]
        for atom in range(2)
    }
    places = 1.2 * random.normal(size=(atoms, 3))
    listed = [(f"He{i % 2}", place) for i, place in enumerate(places)]
    return gto.M(atom=listed, basis=basis, unit="bohr")


def assert_close(actual, expected, tolerance=1e-10):
    assert abs(expected).max() > 1e-6
    np.testing.assert_allclose(actual, expected, atol=tolerance * abs(expected).max(), rtol=0)


def some_charges(mol, seed):
    random = np.random.default_rng(seed)
    centres = np.vstack(
        [mol.atom_coords()[:1], random.normal(size=(10, 3)) * np.geomspace(1, 50, 10)[:, None]]
    )
    return centres, random.normal(size=11), 10 ** random.uniform(-1, 2, 11)


@pytest.mark.parametrize("seed", range(4))
def test_charges_and_points_are_libcints(seed):
    mol = random_mole(seed, top=5 - seed)
    centres, charges, exponents = some_charges(mol, seed)
    at_points = mol.intor("int1e_grids", grids=centres)
    values, slopes = integrals.charge_potential(mol, centres, charges, deriv=True)
    assert_close(values, np.einsum("gab,g->ab", at_points, charges))
    assert_close(
        slopes, -np.einsum("xgab,g->xab", mol.intor("int1e_grids_ip", grids=centres), charges)
    )
    smeared = incore.aux_e2(mol, gto.fakemol_for_charges(centres, exponents)) @ charges
    assert_close(integrals.charge_potential(mol, centres, charges, exponents), smeared)

    density = np.random.default_rng(seed).normal(size=values.shape)
    potential, field = integrals.density_potential(mol, density, centres, deriv=True)
    assert_close(potential, np.einsum("gab,ab->g", at_points, density))
    way = np.array([0.3, -0.5, 0.8])
    expected = slope(lambda s: integrals.density_potential(mol, density, centres + s * way), 1e-3)
    assert_close(way @ field, expected, 1e-8)


def test_forces_of_charges_are_differences():
    mol, random = random_mole(0, top=3), np.random.default_rng(1)
    centres, charges, exponents = some_charges(mol, 0)
    weights = random.normal(size=(mol.nao, mol.nao))
    ways = random.normal(size=(3, 3)), random.normal(size=(11, 3))

    def energy(step):
        shifted = moved(mol, step * ways[0]), centres + step * ways[1]
        return np.vdot(weights, integrals.charge_potential(*shifted, charges, exponents))

    given = {"centres": centres, "charges": charges, "exponents": exponents}
    forces = integrals.forces(integrals.charge_potential, mol, weights=weights, **given)
    assert_close(-sum(map(np.vdot, forces, ways)), np.array(slope(energy, 1e-3)), 1e-8)


@pytest.mark.parametrize("order", range(5))
def test_multipoles_are_libcints(order):
    a, b, origin = random_mole(order, atoms=5), random_mole(9, top=3), (0.3, -1.0, 2.0)
    name, both = f"int1e_{'r' * order or 'ovlp'}", a + b
    with both.with_common_origin(origin):
        expected = both.intor(name).reshape(-1, both.nao, both.nao)[:, : a.nao]
    assert_close(integrals.multipole(a, order=order, origin=origin), expected[..., : a.nao])
    values, slopes = integrals.multipole(a, b, order=order, origin=origin, deriv=True)
    assert_close(values, expected[..., a.nao :])
    way = np.array([0.3, -0.5, 0.8])
    differences = slope(
        lambda s: integrals.multipole(moved(a, s * way), b, order=order, origin=origin), 1e-3
    )
    assert_close(np.tensordot(way, slopes, 1), differences, 1e-8)


def test_a_high_multipole_is_the_radial_moment():
    a, b = random_mole(0, atoms=1), random_mole(1, top=2)
    powers = integrals.multipole(a, b, order=6, origin=a.atom_coord(0))
    trace = np.einsum("iijjkkab->ab", powers.reshape(*(3,) * 6, a.nao, b.nao))
    assert_close(trace, integrals.radial_moment(a, b, n=3))


@pytest.mark.parametrize("seed", range(3))
def test_three_centre_overlaps_are_libcints(seed):
    """At l = 5 libcint itself is off by some 1e-10, so the next test has that."""
    moles = [random_mole(3 * seed + i, top=4 - i, atoms=2 + i) for i in range(3)]
    ends, order = np.cumsum([0, *(own.nbas for own in moles)]), np.roll(range(3), seed)
    whole = moles[0] + moles[1] + moles[2]
    expected = whole.intor("int3c1e", shls_slice=tuple(np.repeat(ends, 2)[1:-1]))
    a, b, c = (moles[i] for i in order)
    values, slopes = integrals.three_centre_overlap(a, b, c, deriv=True)
    assert_close(values, expected.transpose(order))
    way = np.array([0.3, -0.5, 0.8])
    differences = slope(lambda s: integrals.three_centre_overlap(moved(a, s * way), b, c), 1e-3)
    assert_close(np.tensordot(way, slopes, 1), differences, 1e-8)


@pytest.mark.parametrize("seed", range(2))
def test_a_basis_given_twice_is_mirrored_rightly(seed):
    """Over 24 functions on an atom, and more atoms than lanes."""
    a, c = random_mole(seed, top=4, atoms=5), random_mole(7, top=2)
    a = gto.M(atom=[*a._atom, ("Ne", (1, 2, 0))], basis=a.basis | {"Ne": "cc-pvqz"}, unit="bohr")
    assert_close(integrals.three_centre_overlap(a, a, c), incore.aux_e2(a, c, "int3c1e"))
    assert_close(integrals.multipole(a, order=2), a.intor("int1e_rr"))


@pytest.mark.parametrize("momenta", [(5, 5, 5), (4, 3, 5), (6, 0, 5)])
def test_high_three_centre_overlaps_are_gauss_hermites(momenta):
    random = np.random.default_rng(sum(momenta))
    centres, exponents = random.normal(size=(3, 3)), random.uniform(0.2, 3, 3)
    moles = [
        gto.M(atom=[("He", centre)], basis={"He": [[l, [alpha, 1.0]]]}, unit="bohr")
        for l, centre, alpha in zip(momenta, centres, exponents, strict=True)
    ]
    nodes, weights = np.polynomial.hermite.hermgauss(10)
    chosen, p = np.indices((10, 10, 10)).reshape(3, -1).T, exponents.sum()
    points = exponents @ centres / p + nodes[chosen] / p**0.5
    volumes = (weights * np.exp(nodes**2) / p**0.5)[chosen].prod(axis=1)
    values = (own.eval_gto("GTOval_sph", points) for own in moles)
    expected = np.einsum("g,ga,gb,gc->abc", volumes, *values, optimize=True)
    assert_close(integrals.three_centre_overlap(*moles), expected, 1e-12)


def test_charges_feel_each_other_as_libcint_says():
    centres, strengths, exponents = some_charges(random_mole(0), 2)
    charges, random = Charges(centres, exponents), np.random.default_rng(0)
    matrix = gto.fakemol_for_charges(centres, exponents).intor("int2c2e")
    assert_close(charges.matrix(charges), matrix)
    assert_close(charges.potential(charges, strengths), matrix @ strengths)
    way = random.normal(size=(11, 3))

    def along(function):
        return slope(lambda step: function(Charges(centres + step * way, exponents)), 1e-4)

    slopes = charges.gradient(charges, strengths)
    assert_close(
        np.sum(slopes * way, axis=1), along(lambda own: own.potential(charges, strengths)), 1e-8
    )
    dipoles = strengths[:, None] * way
    assert_close(
        charges.dipole_potential(charges, dipoles),
        along(lambda own: charges.potential(own, strengths)),
        1e-8,
    )
    assert_close(
        charges.dipole_gradient(charges, dipoles),
        along(lambda own: charges.gradient(own, strengths)),
        1e-8,
    )
    assert_close(
        charges.field_gradient(charges, strengths, way),
        along(lambda own: own.gradient(charges, strengths)),
        1e-8,
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: integrals.charge_potential(m, [[0, 0, 0]], [1, 2]), "as many"),
        (lambda m: integrals.charge_potential(m, [[0, 0, np.nan]], [1]), "finite"),
        (lambda m: integrals.charge_potential(m, [[0, 0, 0]], [1], [-1]), "positive"),
        (lambda m: integrals.density_potential(m, np.eye(2), [0, 0, 0]), "density matrix"),
        (lambda m: integrals.multipole(m, order=1.5), "whole number"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(random_mole(0))


def test_no_charges_have_no_potential():
    assert not integrals.charge_potential(random_mole(0), np.empty((0, 3)), []).any()
