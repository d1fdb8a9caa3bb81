"""Input that the engine refuses, with a message that names the fault."""

import numpy as np
import pytest
from pyscf import gto

import integrals
from integrals import Basis, Shell

NAN, INF = float("nan"), float("inf")


def atoms(l=0, count=1, z=0.0):
    return Basis([[Shell(l, 1.0)]] * count, [[0, 0, z + i] for i in range(count)])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        *[((l, 1.0), "angular momentum") for l in (9, -1, 1.5)],
        *[((0, exponent), "positive and finite") for exponent in (0.0, -1.0, NAN, INF)],
        ((0, 1.0, NAN), "NaN"),
        ((0, 1.0, 0.0), "zero"),
        ((0, [1.0, 2.0], [1.0]), "one row of coefficients"),
        ((0, [], []), "one row of coefficients"),
    ],
)
def test_bad_shells(arguments, message):
    with pytest.raises(ValueError, match=message):
        Shell(*arguments)


@pytest.mark.parametrize(
    ("centres", "message"),
    [
        ([[0, 0, NAN]], "NaN"),
        ([[0, INF, 0]], "infinite"),
        ([[0, 0]], "shape"),
        (np.eye(3), "shape"),
    ],
)
def test_bad_centres(centres, message):
    with pytest.raises(ValueError, match=message):
        Basis([[Shell(0, 1.0)]], centres)


def test_bad_moles():
    with pytest.raises(ValueError, match="Cartesian"):
        integrals.overlap(gto.M(atom="He", basis="cc-pvdz", cart=True))
    with pytest.raises(ValueError, match="angular momentum"):
        integrals.overlap(gto.M(atom="He", basis=[[l, [1.0, 1.0]] for l in (0, 9)]))
    with pytest.raises(ValueError, match="build"):
        integrals.overlap(gto.Mole(atom="He"))
    with pytest.raises(TypeError, match="Basis or a PySCF Mole"):
        integrals.overlap("water.xyz")


def test_bad_names_and_units():
    with pytest.raises(ValueError, match="no-such-basis"):
        Basis.from_name("no-such-basis", ["H"], [[0, 0, 0]])
    with pytest.raises(ValueError, match="unit"):
        Basis.from_name("sto-3g", ["H"], [[0, 0, 0]], unit="nm")


@pytest.mark.parametrize("name", ["erf_coulomb", "erfc_coulomb", "gaussian_coulomb", "gaussian"])
@pytest.mark.parametrize("omega", [0, -0.3, NAN, INF, None, "0.3"])
def test_bad_omega(name, omega):
    with pytest.raises(ValueError, match="omega must be positive"):
        getattr(integrals, name)(atoms(), omega=omega)


@pytest.mark.parametrize("n", [-1, 1.5, 17, NAN])
def test_bad_moment(n):
    with pytest.raises(ValueError, match="n must be a whole number"):
        integrals.radial_moment(atoms(), n=n)


def test_bad_three_index_bases():
    with pytest.raises(ValueError, match="same atom"):
        integrals.three_index_overlap(atoms(), atoms(), atoms(z=0.1))
    with pytest.raises(ValueError, match="same atom"):
        integrals.three_index_overlap(atoms(count=2), atoms(), atoms(count=2))
    with pytest.raises(ValueError, match="l up to 6"):
        integrals.three_index_overlap(atoms(), atoms(l=7), atoms())


@pytest.mark.parametrize(
    ("integral", "weights", "message"),
    [
        (integrals.overlap, np.ones((2, 2)), "shape"),
        (integrals.overlap, [[1j]], "real"),
        (integrals.overlap, [[NAN]], "NaN"),
        (np.sum, [[1.0]], "integral function"),
    ],
)
def test_bad_forces(integral, weights, message):
    with pytest.raises(ValueError, match=message):
        integrals.forces(integral, atoms(), weights=weights)


@pytest.mark.parametrize("count", [0, -1, 1.5])
def test_bad_thread_count(count):
    with pytest.raises(ValueError, match="number of threads"), integrals.threads(count):
        pass


CELL, HERE, ONE = 4 * np.eye(3), [0, 0, 1], [[1.0]]
TAKES_A_NUMBER = {
    "exponent": lambda x: Shell(0, x),
    "centre": lambda x: Basis([[]], [0, 0, x]),
    "named centre": lambda x: Basis.from_name("sto-3g", ["H"], [0, 0, x], unit="angstrom"),
    "omega": lambda x: integrals.gaussian(atoms(), omega=x),
    "lattice": lambda x: integrals.overlap(atoms(), lattice=[0, 0, x], sparse=True),
    "k-point": lambda x: integrals.overlap(atoms(), lattice=CELL, kpoints=[0, 0, x]),
    "weight": lambda x: integrals.forces(integrals.kinetic, atoms(), weights=[[x]]),
    "charge": lambda x: integrals.charge_potential(atoms(), HERE, [x]),
    "place of a charge": lambda x: integrals.charge_potential(atoms(), [0, 0, x], [1]),
    "density": lambda x: integrals.density_potential(atoms(), [[x]], HERE),
    "point": lambda x: integrals.density_potential(atoms(), ONE, [0, 0, x]),
    "origin": lambda x: integrals.multipole(atoms(), order=1, origin=[0, 0, x]),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", TAKES_A_NUMBER)
def test_every_number_has_a_limit(name):
    for bad in (1e200, -1e308, 10**400, NAN, INF, "one", None):
        with pytest.raises(ValueError, match=r"^[^\n]* must [^\n]*$"):
            TAKES_A_NUMBER[name](bad)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Shell(0, 1e-200), "from 1e-14 to 1e.16"),
        (lambda: integrals.overlap(gto.M(atom="He", basis=[[0, [1e20, 1]]])), "to 1e.16"),
        (lambda: integrals.erfc_coulomb(atoms(), omega=1e-200, sparse=True), "from 1e-100"),
        (lambda: integrals.overlap(atoms(), lattice=1e-300 * CELL), "thick"),
        (lambda: integrals.multipole(atoms(), order=13), "from 0 to 12"),
        (lambda: integrals.multipole(atoms(), order=40), "from 0 to 12"),
        (lambda: integrals.charge_potential(atoms(), HERE, [1], [1e-320]), "from 1e-100"),
        (lambda: integrals.charge_potential(atoms(), HERE, [1], [1j]), "real"),
    ],
)
def test_the_limit_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_basis_without_atoms():
    none = atoms().select([])
    assert integrals.overlap(none, atoms()).shape == (0, 1)
    assert integrals.overlap(atoms(), none, sparse=True).shape == (1, 0)
    assert integrals.multipole(none, order=1).shape == (3, 0, 0)
    assert integrals.three_index_overlap(atoms(), none, atoms()).shape == (1, 0, 1)
    for call in (
        lambda: integrals.overlap(none, sparse=True),
        lambda: integrals.overlap(none, pairs=[]),
        lambda: integrals.charge_potential(none, HERE, [1]),
        lambda: integrals.density_potential(none, np.empty((0, 0)), HERE),
        lambda: integrals.three_index_overlap(none, atoms(), none),
    ):
        with pytest.raises(ValueError, match="atom"):
            call()


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_scale_of_coefficients_does_not_matter(scale):
    plain, scaled = (Basis([[Shell(0, [1, 2], [x, 3 * x])]], HERE) for x in (1, scale))
    np.testing.assert_allclose(integrals.overlap(plain, scaled), ONE, rtol=0, atol=1e-14)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("l", [0, 6, 8])
@pytest.mark.parametrize("exponents", [(1e-14, 1e-14), (1e-14, 1e16), (1e16, 1e16)])
def test_nothing_overflows_at_the_limits(l, exponents):
    for distance in (1e-9, 1e9):
        basis = Basis([[Shell(l, alpha)] for alpha in exponents], [[0, 0, 0], [distance] * 3])
        np.testing.assert_allclose(integrals.overlap(basis).diagonal(), 1, rtol=0, atol=1e-12)
        results = [
            *integrals.kinetic(basis, deriv=True),
            *integrals.coulomb(basis, deriv=True),
            *integrals.radial_moment(basis, n=16, deriv=True),
            *integrals.multipole(basis, order=4, origin=[1e15, 0, 0], deriv=True),
        ]
        for omega in (1e-100, 1e100):
            results += [integrals.erfc_coulomb(basis, omega=omega, sparse=True).data]
        if l <= 6:
            results += integrals.charge_potential(basis, [0, 0, 0], [1e100], deriv=True)
        assert all(np.isfinite(own).all() for own in results)
