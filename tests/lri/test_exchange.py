from functools import partial

import numpy as np
import pytest

import integrals
import lri
from tests.lri.references import as_mole, dense_fit
from tests.molecules import assert_near, g2, mole, symmetric


@pytest.fixture(scope="module")
def mol():
    return g2("H2CO", "6-31g", rattle=0.1)


@pytest.fixture(scope="module")
def fit(mol):
    return lri.LocalFit(mol, "coarse", regularisation=1e-4)


def test_it_is_the_dense_formula(mol, fit):
    tensor, density = dense_fit(mol, fit.auxiliary, 1e-4), symmetric(mol.nao)
    dressed = tensor @ as_mole(fit.auxiliary).intor("int2c2e")
    expected = np.einsum("acp,cd,bdp->ab", dressed, density, tensor, optimize=True)
    assert_near(lri.LocalExchange(fit)(density), expected, 1e-8)


def test_it_approaches_exact_exchange(mol):
    mean_field = mol.RHF().run()
    assert_near(
        lri.LocalExchange(lri.LocalFit(mol))(mean_field.make_rdm1()), mean_field.get_k(), 2e-2
    )


def test_short_and_long_range_add_up(mol, fit):
    operators = [partial(f, omega=0.4) for f in (integrals.erf_coulomb, integrals.erfc_coulomb)]
    parts = [
        lri.LocalExchange(fit, operator, threshold=0)(symmetric(mol.nao)) for operator in operators
    ]
    assert_near(sum(parts), lri.LocalExchange(fit)(symmetric(mol.nao)), 1e-10)


def test_screened_equals_unscreened_within_the_threshold():
    chain = mole([("H", (0, 0, 4.0 * (i // 2) + 0.75 * (i % 2))) for i in range(16)], "6-31g")
    fit, density = lri.LocalFit(chain, "coarse"), chain.RHF().run().make_rdm1()
    whole = lri.LocalExchange(fit, threshold=0)(density)
    for threshold in (1e-5, 1e-9):
        assert (
            0 < abs(lri.LocalExchange(fit, threshold=threshold)(density) - whole).max() < threshold
        )
