"""The potentials of products at points, against libcint."""

import numpy as np
import pytest
from pyscf import gto

from integrals import Basis
from integrals.compiled.lanes import aligned_empty
from integrals.compiled.scratch import scratch
from integrals.periodic import Supercell
from integrals.point_potentials import TILE, CoulombOperator, PointPotentials, tile_norms
from integrals.points import as_block

OPERATORS = {
    0.0: CoulombOperator(),
    0.4: CoulombOperator(0, 1, 0.4),
    -0.4: CoulombOperator(1, -1, 0.4),
}


def random_molecule(random, top):
    def shells():
        single = [[l, [random.uniform(0.2, 3), 1.0]] for l in range(top + 1)]
        return [[0, [40.0, 0.2, 0.1], [5.0, 0.5, -0.3], [0.4, 0.5, 1.0]], *single]

    atoms = [("He", [0, 0, 0]), ("Ne", random.normal(size=3)), ("He", [0, 0, -2.0])]
    return gto.M(atom=atoms, basis={"He": shells(), "Ne": shells()}, unit="bohr")


@pytest.mark.parametrize("omega", OPERATORS)
@pytest.mark.parametrize(
    ("top", "single", "error"),
    [(2, False, 1e-10), (5, False, 1e-10), (2, True, 2e-6), (4, True, 1e-5)],
)
def test_potentials_and_their_slopes_are_libcints(top, single, error, omega):
    random = np.random.default_rng(top)
    mol = random_molecule(random, top)
    points = random.normal(size=(TILE, 3)) * np.geomspace(0.01, 30, TILE)[:, None]
    points[:2] = [[0, 0, 0], [0, 0, 1.0]]  # on a nucleus, and on the axis of a pair
    given = scratch("test", 2, mol.nao, TILE, dtype=np.float32 if single else float)
    given[:] = random.normal(size=given.shape)
    sizes = tile_norms(given, np.ones(TILE))
    potentials = PointPotentials(Basis.from_pyscf(mol), OPERATORS[omega], 1e-16, single=single)

    def libcint(name):
        whole = mol.intor(name, grids=points)
        with mol.with_range_coulomb(abs(omega)):
            part = mol.intor(name, grids=points)
        return np.einsum("...gab,sbg->...sag", whole - part if omega < 0 else part, given)

    block, applied = as_block(points, TILE), libcint("int1e_grids")
    found = potentials(block, given, sizes, 1e20 * sizes)
    np.testing.assert_allclose(found, applied, rtol=0, atol=error * abs(applied).max())

    volumes = random.uniform(size=TILE)
    slopes = 2 * np.sum(libcint("int1e_grids_ip") * given * volumes, axis=1)
    by_atom = [-slopes[:, a:b].sum(axis=(1, 2)) for a, b in mol.aoslice_by_atom()[:, 2:]]
    all_three = potentials.differentiated().with_gradient(
        block, given, sizes, 1e20 * sizes, volumes
    )
    for found, expected in zip(all_three, (applied, by_atom, slopes.sum(axis=1)), strict=True):
        np.testing.assert_allclose(found, expected, rtol=0, atol=error * np.abs(expected).max())


@pytest.mark.parametrize("shell", [[5, [1.0, 1.0]], [3, [1e5, 1.0]]], ids=["high l", "tight"])
def test_single_precision_is_declined_where_it_could_overflow(shell):
    basis = Basis.from_pyscf(gto.M(atom="He", basis=[shell]))
    assert PointPotentials(basis, CoulombOperator(), 1e-9, single=True).precision == np.float64


@pytest.mark.parametrize("mesh", [(1, 1, 1), (2, 1, 3)])
def test_a_crystals_potentials_are_sums_over_its_images(mesh):
    """The atoms lie in other cells than the points, and their functions reach their own images."""
    random, vectors = np.random.default_rng(0), np.array([[5, 0, 0], [1, 5.5, 0], [0, -1, 6]])
    shells = [[0, [3.0, 0.4], [0.4, 0.7]], [1, [0.6, 1.0]]]
    places = np.array([[0.3, 0, 0], [6.5, -4.0, 1.0]])
    cells = np.indices((7, 7, 7)).reshape(3, -1).T - 3
    cell, cluster = (
        gto.M(atom=[("He", xyz) for xyz in where.reshape(-1, 3)], basis=shells, unit="bohr")
        for where in (places, places + (cells @ vectors)[:, None])
    )
    supercell, points = Supercell(vectors, mesh), random.uniform(-1, 1, (TILE, 3))
    given = aligned_empty(1, supercell.size * cell.nao, TILE)
    given[:] = random.normal(size=given.shape)
    sizes, operator = tile_norms(given, np.ones(TILE)), CoulombOperator(1, -1, 0.9)
    potentials = PointPotentials(Basis.from_pyscf(cell), operator, 1e-14, supercell=supercell)
    found = potentials(as_block(points, TILE), given, sizes, 1e14 * sizes)[0].copy()

    rows = (supercell.classes(cells)[:, None] * cell.nao + np.arange(cell.nao)).ravel()
    spread = aligned_empty(1, len(rows), TILE)
    spread[:] = given[:, rows]
    whole, expected = PointPotentials(Basis.from_pyscf(cluster), operator, 1e-14), 0 * found
    np.add.at(
        expected, rows, whole(as_block(points, TILE), spread, sizes[rows], 1e14 * sizes[rows])[0]
    )
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)
