"""Single pairs of shells against 100-digit arithmetic, at the ends of every range.

With one shell on each side, no larger block can hide a loss of digits in a small one.
"""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import integrals
from benchmarks import obara_saika
from integrals import Basis, Shell
from tests.integrals import high_precision
from tests.integrals.cases import assert_close, short_name, stack
from tests.integrals.high_precision import mp

DIRECTION = np.array([0.36, -0.48, 0.8])
WITH_OMEGA = ["erf_coulomb", "erfc_coulomb", "gaussian_coulomb", "gaussian"]
AT_THE_ENDS = [
    ("overlap", {}),
    ("kinetic", {}),
    ("coulomb", {}),
    *[(name, {"omega": omega}) for name in WITH_OMEGA for omega in (1e-3, 1.0, 1e2)],
    ("radial_moment", {"n": 1}),
    ("radial_moment", {"n": 5}),
]
TOLERANCE = 1e-12
NEGLIGIBLE = 1e-200  # the engine gives 0 for Gaussian factors below exp(-650)


def shell_at(l, exponent, distance=0.0):
    return Basis([[Shell(l, exponent)]], [distance * DIRECTION])


def assert_exact(name, bases, parameters):
    expected = high_precision.stack(name, *bases, **parameters)
    actual = stack(integrals, name, *bases, **parameters)
    # On one centre, symmetry makes either the values or the gradient vanish.
    coincident = (bases[0].centres == bases[1].centres).all()
    for part in [slice(4)] if coincident else [slice(1), slice(1, 4)]:
        bound = TOLERANCE * abs(expected[part]).max() + NEGLIGIBLE
        assert_allclose(actual[part], expected[part], rtol=0, atol=bound)


@pytest.mark.parametrize(("name", "parameters"), AT_THE_ENDS, ids=short_name)
def test_corners_of_exponent_and_distance(name, parameters):
    exponents = [(1e-2, 1e-2), (1e-2, 1e6), (1e6, 1e-2), (1e6, 1e6)]
    for (alpha, beta), distance in product(exponents, [0, 1e-8, 1e-3, 3, 100]):
        assert_exact(name, (shell_at(2, alpha), shell_at(1, beta, distance)), parameters)


def test_corners_of_the_three_index_overlap():
    for alpha, beta, gamma, distance in product(*[[1e-2, 1e6]] * 3, [0, 1e-8, 1e-3, 3, 100]):
        bases = shell_at(2, alpha), shell_at(1, beta, distance), shell_at(2, gamma)
        assert_exact("three_index_overlap", bases, {})


@pytest.mark.parametrize("name", obara_saika.__all__)
@settings(derandomize=True, deadline=None, database=None, max_examples=15)
@given(seed=st.integers(0, 2**32))
def test_random_shells_over_the_whole_range(name, seed):
    random = np.random.default_rng(seed)
    l = random.integers(0, 7 if name == "three_index_overlap" else 9, 3)
    exponents = 10 ** random.uniform(-2, random.choice([1.5, 6]), 3)
    reach = np.sqrt(1 / exponents[0] + 1 / exponents[1])
    distance = random.choice([10 ** random.uniform(-8, 2), min(random.uniform(0, 8) * reach, 100)])
    bases = [shell_at(*shell) for shell in zip(l, exponents, [0, distance, 0], strict=True)]
    parameters = {"omega": 10 ** random.uniform(-3, 2)} if name in WITH_OMEGA else {}
    parameters |= {"n": random.integers(6)} if name == "radial_moment" else {}
    assert_exact(name, bases if name == "three_index_overlap" else bases[:2], parameters)


@pytest.mark.parametrize("name", ["overlap", "coulomb"])
def test_highest_l_where_the_sum_over_j_cancels_most(name):
    assert_exact(name, (shell_at(8, 2.0), shell_at(8, 2.0, 2.4)), {})


def test_highest_l_of_the_three_index_overlap():
    bases = shell_at(6, 1.0), shell_at(6, 2.0, 2.4), shell_at(6, 1.0)
    assert_exact("three_index_overlap", bases, {})


def test_highest_moment():
    assert_exact("radial_moment", (shell_at(2, 0.5), shell_at(1, 40.0, 2.0)), {"n": 16})


@pytest.mark.parametrize("omega", [0.3, 2.0, 4.3, 4.4, 30.0])
@pytest.mark.parametrize("distance", [0.5, 2.0, 2.1, 4.5, 7.0, 20.0])
def test_erfc_keeps_its_digits_at_long_range_and_for_a_short_operator(omega, distance):
    """With ρ = 1, these lie on both sides of each switch between the engine's three formulas."""
    bases = shell_at(4, 2.0), shell_at(3, 2.0, distance)
    assert_exact("erfc_coulomb", bases, {"omega": omega})


OPERATORS = {
    "erf_coulomb": lambda r, omega: mp.erf(omega * r) / r,
    "erfc_coulomb": lambda r, omega: mp.erfc(omega * r) / r,
    "gaussian_coulomb": lambda r, omega: mp.exp(-omega * r * r) / r,
    "gaussian": lambda r, omega: mp.exp(-omega * r * r),
}


@pytest.mark.parametrize("name", WITH_OMEGA)
@pytest.mark.parametrize("omega", [1e-3, 0.7, 1e2])
def test_s_functions_against_quadrature_of_the_operator_itself(name, omega):
    """This alone does not rest on the paper's closed forms. Two s Gaussians convolve to a third."""
    alpha, beta, distance = 0.6, 1.7, 1.3
    rho = alpha * beta / (alpha + beta)

    def on_sphere(r):
        gaussians = mp.exp(-rho * (r - distance) ** 2) - mp.exp(-rho * (r + distance) ** 2)
        return OPERATORS[name](r, omega) * mp.pi * r / (rho * distance) * gaussians

    with mp.workdps(20):
        radial = float(mp.quad(on_sphere, [0, 0.03, 0.3, 3, 15]))
    expected = (4 * alpha * beta) ** 0.75 / (alpha + beta) ** 1.5 * radial
    actual = getattr(integrals, name)(shell_at(0, alpha), shell_at(0, beta, distance), omega=omega)
    assert_close(actual, np.array([[expected]]), 1e-13)
