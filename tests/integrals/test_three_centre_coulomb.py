"""(ab|P) against libcint, and a `Basis` as a `Mole`."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import df, gto

import integrals
from integrals import Basis, Shell
from tests.molecules import assert_near, g2, mole


def libcint(a, b, aux, omega):
    joined = gto.conc_mol(gto.conc_mol(a, b), aux)
    ends = np.cumsum([0, a.nbas, b.nbas, aux.nbas])
    with joined.with_range_coulomb(omega):
        return joined.intor("int3c2e", shls_slice=tuple(ends[[0, 1, 1, 2, 2, 3]]))


def random_basis(random, top):
    def shell():
        depth = random.integers(1, 4)
        columns = random.normal(size=(depth, random.integers(1, 3)))
        return Shell(random.integers(0, top + 1), 10 ** random.uniform(-1, 1, depth), columns)

    return Basis([[shell() for _ in range(3)] for _ in range(2)], random.normal(size=(2, 3)))


@pytest.mark.parametrize("omega", [None, 0.4, -0.3])
@pytest.mark.parametrize(
    "mol", [g2("H2O", "cc-pvtz"), mole("Cu 0 0 0; H 0 1 1; He 9 0 0")], ids=["water", "copper"]
)
def test_whole_tensors_are_libcints(mol, omega):
    aux = df.make_auxmol(mol, "def2-universal-jkfit")
    found = integrals.three_centre_coulomb(mol, None, aux, omega=omega)
    assert_near(found, libcint(mol, mol, aux, omega or 0), 1e-10)


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_random_bases_on_any_centres(seed):
    random = np.random.default_rng(seed)
    bases = [random_basis(random, top) for top in (4, 4, 6)]
    expected = libcint(*(basis.to_pyscf() for basis in bases), 0)
    assert_near(integrals.three_centre_coulomb(*bases), expected, 1e-10)


def test_the_highest_shells_agree_with_the_contracted_route():
    from integrals.potential import ThreeCentreCoulomb

    basis = Basis([[Shell(6, 0.9)]] * 2, [[0, 0, 0], [0.3, 0.8, 1.0]])
    aux = Basis([[Shell(8, 1.3)]] * 2, basis.centres)
    weights = np.random.default_rng(0).normal(size=aux.size)
    found = integrals.three_centre_coulomb(basis, basis, aux) @ weights
    assert_near(found, ThreeCentreCoulomb(basis).matrix(aux, weights), 1e-10)


@pytest.mark.parametrize("omega", [np.nan, 1e-200, [1, 2], "wide"])
def test_a_bad_omega_is_refused(omega):
    with pytest.raises(ValueError, match="omega"):
        integrals.three_centre_coulomb(g2("H2"), None, g2("H2"), omega=omega)


def test_a_mole_keeps_the_functions_their_order_and_the_atoms():
    shells = [Shell(2, 0.5), Shell(0, [0.2, 3.0], [[0.5, 1.0], [0.6, -2.0]]), Shell(1, 0.8)]
    places = np.arange(15).reshape(5, 3) % 4 * 0.7 + np.arange(5)[:, None]
    basis = Basis([shells, shells[1:], shells, shells, []], places, ["O", "O", "GHOST-N", "?", "H"])
    mol = basis.to_pyscf()
    assert_near(mol.intor("int1e_kin"), integrals.kinetic(basis), 1e-12)
    assert mol.atom_charges().tolist() == [8, 8, 0, 0, 1]
    water = g2("H2O", "cc-pvdz")
    assert_near(Basis.from_pyscf(water).to_pyscf().RHF().kernel(), water.RHF().kernel(), 1e-9)
