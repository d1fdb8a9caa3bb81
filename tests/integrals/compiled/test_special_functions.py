"""The exponential and both Boys functions against mpmath."""

from functools import cache

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.obara_saika import fundamentals
from integrals.compiled.lanes import WIDTH, local_lanes
from integrals.compiled.special import MAX_BOYS_ORDER, boys, boys_complement, exp_minus
from integrals.compiled.transfers import load, store
from integrals.shells import MAX_L
from tests.integrals import high_precision
from tests.integrals.high_precision import mp

ORDERS = MAX_BOYS_ORDER + 1

# Sorted, so that some batches of lanes lie within one branch and some across two.
ARGUMENTS = np.sort(
    np.concatenate(
        [
            [0, 1e-300, 40 - 1e-9, 45, 100, 135, 650, 651],
            np.nextafter([40, 40, 45, 100], [0, 50, 0, 0]),
            np.geomspace(1e-16, 1e10, 60),
            (np.arange(0, 640, 7) + 0.5) / 16,  # as far as can be from the table's points
            np.random.default_rng(0).uniform(0, 110, 150),
        ]
    )
)


@numba.njit(error_model="numpy")
def in_lanes(complement, top, x, out):
    values = local_lanes(ORDERS)
    for i in range(0, len(x), WIDTH):
        if complement:
            boys_complement(top, load(x, i, len(x) - i), values)
        else:
            boys(top, load(x, i, len(x) - i), values)
        for n in range(top + 1):
            store(out, n * len(x) + i, len(x) - i, values[n])
    return out


@numba.njit(error_model="numpy")
def exponential(x, out):
    for i in range(0, len(x), WIDTH):
        store(out, i, len(x) - i, exp_minus(load(x, i, len(x) - i)))
    return out


@numba.njit(error_model="numpy")
def reference_boys(top, x, out):
    for i in range(len(x)):
        fundamentals.boys(top, x[i], out[i])
    return out.T


@cache
def exact_boys():
    return np.array([[float(high_precision.boys(n, x)) for x in ARGUMENTS] for n in range(ORDERS)])


@pytest.mark.parametrize("top", range(ORDERS))
def test_boys_function_holds_fourteen_digits(top):
    for order in (
        np.arange(len(ARGUMENTS)),
        np.random.default_rng(top).permutation(len(ARGUMENTS)),
    ):
        actual = in_lanes(False, top, ARGUMENTS[order], np.empty((top + 1, len(order))))
        assert_allclose(actual, exact_boys()[: top + 1, order], rtol=1e-14, atol=0)


@pytest.mark.parametrize("top", range(2 * MAX_L + 2))  # two shells and a derivative
def test_boys_function_of_the_reference_holds_fourteen_digits(top):
    actual = reference_boys(top, ARGUMENTS, np.empty((len(ARGUMENTS), top + 1)))
    assert_allclose(actual, exact_boys()[: top + 1], rtol=1e-14, atol=0)


def test_complement_of_the_boys_function():
    x = np.geomspace(4, 600, 24)
    exact = [[mp.expint(0.5 - n, value) / 2 for value in x] for n in range(ORDERS)]
    actual = in_lanes(True, MAX_BOYS_ORDER, x, np.empty((ORDERS, len(x))))
    assert_allclose(actual, np.array(exact, dtype=float), rtol=1e-14, atol=0)


def test_exponential_is_exact_to_a_few_units_in_the_last_place():
    x = np.concatenate([[0, 1e-300], np.random.default_rng(1).uniform(0, 649, 2000)])
    exact = np.array([mp.exp(-value) for value in x], dtype=float)
    assert_allclose(exponential(x, np.empty_like(x)), exact, rtol=1e-15, atol=0)


def test_exponential_underflows_to_zero():
    x = np.array([651, 800, 1e10, np.inf])
    assert not exponential(x, np.empty_like(x)).any()
