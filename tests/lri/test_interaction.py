import numpy as np
import pytest

import integrals
import lri
from lri.interaction import multipole_range
from tests.lri.references import as_mole
from tests.molecules import assert_near, mole, slope


@pytest.fixture(scope="module")
def aux():
    """Pairs on both sides of the range of the multipoles."""
    return lri.auxiliary_basis(
        mole([("OHH"[i % 3], (i % 2, 0.1 * i * i, 2.3 * i)) for i in range(9)]), "coarse"
    )


def test_without_far_field_the_product_is_pyscfs(aux):
    vector = np.random.default_rng(0).normal(size=aux.size)
    assert_near(
        lri.CoulombInteraction(aux, tolerance=0)(vector),
        as_mole(aux).intor("int2c2e") @ vector,
        1e-10,
    )


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-9])
def test_each_far_block_keeps_the_bound(aux, tolerance):
    interaction, first = lri.CoulombInteraction(aux, tolerance), aux.slices[0]
    columns = np.array([interaction(unit) for unit in np.eye(aux.size)[first]])
    errors = [
        np.linalg.norm((columns - integrals.coulomb(aux.select([0]), aux))[:, own])
        for own in aux.slices
    ]
    assert max(errors) < tolerance
    assert multipole_range(aux.atoms[0], aux.atoms[-1], tolerance) < np.linalg.norm(aux.centres[-1])


def test_the_gradient_is_that_of_the_exact_energy(aux):
    random = np.random.default_rng(1)
    vector, direction = 0.1 * random.normal(size=aux.size), random.normal(size=(aux.n_atoms, 3))

    def energy(step):
        return (
            0.5 * vector @ integrals.coulomb(aux.moved_to(aux.centres + step * direction)) @ vector
        )

    assert_near(
        np.vdot(lri.CoulombInteraction(aux).gradient(vector), direction), slope(energy, 1e-3), 1e-7
    )


def test_the_self_energy_is_bounded_from_below_and_closely(aux):
    vector = np.random.default_rng(2).normal(size=aux.size)
    interaction = lri.CoulombInteraction(aux)
    potential = interaction(vector)
    assert 0.95 < interaction.self_energy(potential) / (0.5 * vector @ potential) <= 1
