"""Gradients against finite differences, and forces against gradients."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import integrals
from tests.integrals.cases import TWO_CENTRE, assert_close, random_basis, random_triple, short_name

each_integral = pytest.mark.parametrize(("name", "parameters"), TWO_CENTRE, ids=short_name)


def slope(function, step=1e-3):
    """The derivative at 0 from four points."""
    near, far = function(step) - function(-step), function(2 * step) - function(-2 * step)
    return (8 * near - far) / (12 * step)


def moved(basis, shift):
    return basis.moved_to(basis.centres + shift)


def per_atom(basis, by_function):
    return np.array([by_function[:, own].sum(axis=1) for own in basis.slices])


@each_integral
def test_gradient_is_the_slope_as_a_moves(name, parameters):
    random, integral = np.random.default_rng(10), getattr(integrals, name)
    a, b = random_basis(random, 2, 3), random_basis(random, 3, 2, "general")
    slopes = [slope(lambda h, e=e: integral(moved(a, h * e), b, **parameters)) for e in np.eye(3)]
    assert_close(integral(a, b, deriv=True, **parameters)[1], np.array(slopes), 1e-9)


def test_three_index_gradient_is_the_slope_as_a_and_aux_move():
    a, b, aux = random_triple(np.random.default_rng(11), 3, 2, 3)

    def shifted(shift):
        return integrals.three_index_overlap(moved(a, shift), b, moved(aux, shift))

    slopes = np.array([slope(lambda h, e=e: shifted(h * e)) for e in np.eye(3)])
    assert_close(integrals.three_index_overlap(a, b, aux, deriv=True)[1], slopes, 1e-9)


@each_integral
def test_forces_between_two_bases_contract_the_stored_gradient(name, parameters):
    random, integral = np.random.default_rng(12), getattr(integrals, name)
    a, b = random_basis(random, 7, 4), random_basis(random, 6, 2, "family")
    weights = random.normal(size=(b.size, a.size)).T
    weighted = weights * integral(a, b, deriv=True, **parameters)[1]
    on_a, on_b = integrals.forces(integral, a, b, weights=weights, **parameters)
    assert_close(on_a, -per_atom(a, weighted.sum(axis=2)), 1e-13)
    assert_close(on_b, per_atom(b, weighted.sum(axis=1)), 1e-13)


@each_integral
def test_forces_within_one_basis_are_minus_the_slope_of_the_weighted_sum(name, parameters):
    random, integral = np.random.default_rng(13), getattr(integrals, name)
    a = random_basis(random, 5, 2, "general")
    weights, path = random.normal(size=(a.size, a.size)), random.normal(0, 0.5, (5, 3))
    expected = -slope(lambda h: (weights * integral(moved(a, h * path), **parameters)).sum())
    forces = integrals.forces(integral, a, weights=weights, **parameters)
    assert abs(expected) > 1e-3
    assert_allclose((forces * path).sum(), expected, rtol=1e-8, atol=0)
    assert_allclose(forces.sum(axis=0), 0, rtol=0, atol=1e-13 * abs(forces).max())


def test_three_index_forces_contract_the_stored_gradient():
    random, integral = np.random.default_rng(14), integrals.three_index_overlap
    a, b, aux = random_triple(random, 19, 2, 4)
    weights = random.normal(size=(a.size, b.size, aux.size))
    by_b = (weights * integral(a, b, aux, deriv=True)[1]).sum(axis=(1, 3))
    on_a, on_b = integrals.forces(integral, a, b, aux, weights=weights)
    assert_close(on_a, -by_b.sum(axis=1)[None], 1e-13)
    assert_close(on_b, per_atom(b, by_b), 1e-13)


def test_forces_take_whole_numbers_and_read_only_views_as_weights():
    a = random_basis(np.random.default_rng(15), 3, 1)
    expected = integrals.forces(integrals.overlap, a, weights=np.ones((a.size, a.size)))
    actual = integrals.forces(integrals.overlap, a, weights=np.broadcast_to(1, (a.size, a.size)))
    assert_close(actual, expected, 1e-14)
