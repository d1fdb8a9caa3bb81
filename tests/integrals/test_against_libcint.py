"""Values and gradients against libcint, on random bases and on PySCF's own."""

import numpy as np
import pytest
from pyscf import gto

import integrals
from benchmarks import obara_saika
from benchmarks.engine.libcint import offers
from tests.integrals import high_precision
from tests.integrals.cases import (
    CONTRACTIONS,
    TOLERANCE,
    TWO_CENTRE,
    assert_close,
    assert_matches,
    libcint_stack,
    random_basis,
    random_triple,
    short_name,
    stack,
)

SHARED = [(name, parameters) for name, parameters in TWO_CENTRE if offers(name, **parameters)]
each_integral = pytest.mark.parametrize(("name", "parameters"), SHARED, ids=short_name)
each_contraction = pytest.mark.parametrize("contraction", CONTRACTIONS)


def assert_equals_libcint(name, bases, parameters):
    """libcint's erfc is good to about 1e-9, and its recursions lose digits from l = 5 on.

    There alone it may be overruled: Obara-Saika supplies the elements in dispute, and high
    precision must confirm on the worst of them that the error is libcint's.
    """
    both = bases * 2 if len(bases) == 1 else bases
    expected = libcint_stack(name, *both, **parameters)
    if name == "erfc_coulomb" or bases[0].max_l >= 5:
        scale = np.array([abs(expected[0]).max(), *[abs(expected[1:]).max()] * 3])
        actual = stack(integrals, name, *bases, **parameters)
        gaps = (abs(actual - expected).T / scale).T
        assert gaps.max() < 1e-8
        if gaps.max() > TOLERANCE:
            worst = np.unravel_index(gaps.argmax(), gaps.shape)
            exact = high_precision.element(name, both, worst, **parameters)
            assert abs(actual[worst] - exact) < 1e-13 * scale[worst[0]]
            second_opinion = stack(obara_saika, name, *bases, **parameters)
            expected = np.where(gaps > TOLERANCE / 2, second_opinion, expected)
    assert_matches(integrals, name, bases, parameters, expected)


@each_integral
@each_contraction
def test_two_bases_with_a_shared_centre(name, parameters, contraction):
    random = np.random.default_rng(1)
    a, b = random_basis(random, 5, 4, contraction), random_basis(random, 7, 3, contraction)
    b = b.moved_to([a.centres[1], *b.centres[1:]])
    assert_equals_libcint(name, (a, b), parameters)


@each_integral
@each_contraction
def test_one_basis_with_itself(name, parameters, contraction):
    a = random_basis(np.random.default_rng(2), 9, 3, contraction)
    a = a.moved_to([*a.centres[:-1], a.centres[0]])
    assert_equals_libcint(name, (a,), parameters)


# At this l, erfc is left to the other two references.
@pytest.mark.parametrize(
    ("name", "parameters"), [case for case in SHARED if case[0] != "erfc_coulomb"], ids=short_name
)
@each_contraction
def test_l_up_to_eight(name, parameters, contraction):
    a = random_basis(np.random.default_rng(3), 3, 8, contraction, spread=0.8)
    assert_equals_libcint(name, (a,), parameters)


@each_contraction
@pytest.mark.parametrize(("atoms", "top", "top_aux"), [(19, 2, 4), (3, 6, 6), (3, 3, 8), (3, 4, 0)])
def test_three_index_overlap(atoms, top, top_aux, contraction):
    bases = random_triple(np.random.default_rng(4), atoms, top, top_aux, contraction)
    assert_equals_libcint("three_index_overlap", bases, {})


@pytest.mark.parametrize("basis", ["sto-3g", "def2-tzvp", "cc-pvqz", "ano", "def2-universal-jkfit"])
def test_a_mole_gives_the_matrices_of_pyscf(basis):
    mol = gto.M(atom="S 0 0.1 0; H 0.9 1 0.2; H -0.9 1 0; ghost-O 0.3 -1.5 0.4", basis=basis)
    for function, intor, gradient in [
        (integrals.overlap, "int1e_ovlp", "int1e_ipovlp"),
        (integrals.kinetic, "int1e_kin", "int1e_ipkin"),
        (integrals.coulomb, "int2c2e", "int2c2e_ip1"),
    ]:
        assert_close(function(mol), mol.intor(intor))
        assert_close(function(mol, deriv=True)[1], -mol.intor(gradient))
    assert_close(integrals.radial_moment(mol, n=2), mol.intor("int1e_r4_origj").T)


def test_a_mole_with_a_single_shell():
    mol = gto.M(atom="He", basis="sto-3g")
    assert_close(integrals.kinetic(mol), mol.intor("int1e_kin"))


def test_two_moles_give_the_cross_matrix():
    first = gto.M(atom="O 0 0 0; H 0 0.8 0.6; H 0 -0.8 0.6", basis="cc-pvdz")
    second = gto.M(atom="N 0.2 0 0; N 1 0.5 0.7", basis="6-31g*")
    assert_close(integrals.overlap(first, second), gto.intor_cross("int1e_ovlp", first, second))
