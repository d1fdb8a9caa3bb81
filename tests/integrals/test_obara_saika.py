"""The two schemes against each other, and the reference against libcint and high precision."""

import inspect

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import integrals
from benchmarks import obara_saika
from tests.integrals import high_precision
from tests.integrals.cases import (
    CONTRACTIONS,
    TWO_CENTRE,
    assert_matches,
    libcint_stack,
    random_basis,
    random_triple,
    short_name,
    stack,
)

each_integral = pytest.mark.parametrize(("name", "parameters"), TWO_CENTRE, ids=short_name)
seeds, contractions = st.integers(0, 2**32), st.sampled_from(CONTRACTIONS)


def assert_schemes_agree(name, bases, parameters):
    expected = stack(obara_saika, name, *bases, **parameters)
    assert_matches(integrals, name, bases, parameters, expected)


@pytest.mark.parametrize("name", obara_saika.__all__)
def test_signatures_are_those_of_the_engine(name):
    engine = inspect.signature(getattr(integrals, name))
    dense = [own for own in engine.parameters.values() if own.name != "layout"]
    assert inspect.signature(getattr(obara_saika, name)) == engine.replace(parameters=dense)


@each_integral
def test_reference_agrees_with_high_precision(name, parameters):
    random = np.random.default_rng(5)
    bases = random_basis(random, 1, 2, spread=0.5), random_basis(random, 1, 1, "family", 0.5)
    expected = high_precision.stack(name, *bases, **parameters)
    assert_matches(obara_saika, name, bases, parameters, expected, 1e-13)


@pytest.mark.parametrize("contraction", CONTRACTIONS)
def test_reference_three_index_overlap_agrees_with_libcint(contraction):
    bases = random_triple(np.random.default_rng(6), 4, 3, 4, contraction)
    expected = libcint_stack("three_index_overlap", *bases)
    assert_matches(obara_saika, "three_index_overlap", bases, {}, expected)


@each_integral
def test_schemes_agree_up_to_l_eight(name, parameters):
    a = random_basis(np.random.default_rng(7), 2, 8, spread=0.8)
    assert_schemes_agree(name, (a,), parameters)


def test_schemes_agree_on_the_highest_three_index_overlap():
    bases = random_triple(np.random.default_rng(8), 2, 6, 8)
    assert_schemes_agree("three_index_overlap", bases, {})


@settings(derandomize=True, deadline=None, database=None, max_examples=150)
@given(st.sampled_from(TWO_CENTRE), seeds, st.integers(2, 12), st.integers(0, 4), contractions)
def test_schemes_agree_on_any_basis(integral, seed, atoms, top, contraction):
    random = np.random.default_rng(seed)
    a, b = random_basis(random, atoms, top, contraction), random_basis(random, 3, 4 - top)
    assert_schemes_agree(integral[0], (a,), integral[1])
    assert_schemes_agree(integral[0], (a, b), integral[1])


@settings(derandomize=True, deadline=None, database=None, max_examples=40)
@given(seeds, st.integers(2, 20), st.integers(0, 3), st.integers(0, 4), contractions)
def test_schemes_agree_on_any_three_bases(seed, atoms, top, top_aux, contraction):
    bases = random_triple(np.random.default_rng(seed), atoms, top, top_aux, contraction)
    assert_schemes_agree("three_index_overlap", bases, {})


def test_reference_refuses_bad_input():
    a = random_basis(np.random.default_rng(9), 2, 1)
    with pytest.raises(ValueError, match="omega"):
        obara_saika.gaussian(a, omega=float("nan"))
    with pytest.raises(ValueError, match="whole number"):
        obara_saika.radial_moment(a, n=-1)
    with pytest.raises(ValueError, match="same atom"):
        obara_saika.three_index_overlap(a, a, a)
