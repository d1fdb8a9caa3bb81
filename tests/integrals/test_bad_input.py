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
