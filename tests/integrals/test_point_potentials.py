"""The potentials of products at points, against libcint."""

import numpy as np
import pytest
from pyscf import gto

from integrals import Basis
from integrals.compiled.lanes import aligned_empty
from integrals.point_potentials import TILE, Interaction, PointPotentials, tile_norms
from integrals.points import as_block

OPERATORS = {0.0: Interaction(), 0.4: Interaction(0, 1, 0.4), -0.4: Interaction(1, -1, 0.4)}


def random_molecule(random, top):
    def shells():
        single = [[l, [random.uniform(0.2, 3), 1.0]] for l in range(top + 1)]
        return [[0, [40.0, 0.2, 0.1], [5.0, 0.5, -0.3], [0.4, 0.5, 1.0]], *single]

    atoms = [("He", [0, 0, 0]), ("Ne", random.normal(size=3)), ("He", [0, 0, -2.0])]
    return gto.M(atom=atoms, basis={"He": shells(), "Ne": shells()}, unit="bohr")


@pytest.mark.parametrize("omega", OPERATORS)
@pytest.mark.parametrize("top", [2, 5])
def test_potentials_and_their_slopes_are_libcints(top, omega):
    random = np.random.default_rng(top)
    mol = random_molecule(random, top)
    points = random.normal(size=(TILE, 3)) * np.geomspace(0.01, 30, TILE)[:, None]
    points[:2] = [[0, 0, 0], [0, 0, 1.0]]  # on a nucleus, and on the axis of a pair
    given = aligned_empty(2, mol.nao, TILE)
    given[:] = random.normal(size=given.shape)
    sizes = tile_norms(given, np.ones(TILE))
    potentials = PointPotentials(Basis.from_pyscf(mol), OPERATORS[omega], 1e-16)

    def libcint(name):
        whole = mol.intor(name, grids=points)
        with mol.with_range_coulomb(abs(omega)):
            part = mol.intor(name, grids=points)
        return np.einsum("...gab,sbg->...sag", whole - part if omega < 0 else part, given)

    for ours, name in (potentials, "int1e_grids"), (potentials.slopes(), "int1e_grids_ip"):
        expected = libcint(name)
        found = ours(as_block(points, TILE), given, sizes, 1e20 * sizes)
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10 * abs(expected).max())
