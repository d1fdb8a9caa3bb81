"""One crystal, described in several ways, has one energy."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, molecule
from scipy.spatial.transform import Rotation

import scf
from scf.thresholds import Thresholds
from tests.molecules import assert_near
from tests.scf.crystals import cases
from tests.scf.crystals.cases import GAMMA, distorted, run, silicon, with_vectors

slow = pytest.mark.slow
# The default screening drops other images in the supercell, which is worth 2e-7 hartree here.
METAL = {"smearing": 0.02}


@pytest.fixture(scope="module")
def plain():
    return run(distorted(silicon()), stress=True)


def assert_same(found, expected, energy, forces, stress):
    assert_near(found.energy, expected.energy, energy)
    assert_near(found.forces, expected.forces, forces)
    assert_near(found.stress, expected.stress, stress)


@pytest.mark.parametrize(
    ("atoms", "mesh", "options"),
    [
        pytest.param(distorted(silicon()), (1, 3, 1), {}, id="silicon", marks=slow),
        pytest.param(cases.aluminium(), (2, 1, 2), METAL, id="metal", marks=slow),
        pytest.param(cases.hydrogen_atoms(), (3, 1, 1), {}, id="magnet"),
    ],
)
def test_a_mesh_equals_its_supercell(atoms, mesh, options):
    cells = np.prod(mesh)
    on_mesh = run(atoms, mesh, stress=True, grid=1, **options)
    whole = run(atoms.repeat(mesh), GAMMA, stress=True, grid=1, **options)
    assert_near(whole.energy / cells, on_mesh.energy, 1e-7 * len(atoms))
    assert_near(whole.forces, np.tile(on_mesh.forces, (cells, 1)), 2e-6)
    assert_near(whole.stress, on_mesh.stress, 2e-7)
    assert_near(whole.magnetic_moment / cells, on_mesh.magnetic_moment, 1e-9)


def test_a_shift_changes_nothing_even_into_far_cells(plain):
    atoms = distorted(silicon())
    atoms.positions += np.array([[0, 0, 0], [7, -4, 11]]) @ atoms.cell[:] + [0.3, -1.7, 2.9]
    assert_same(run(atoms, stress=True), plain, 5e-7, 5e-7, 5e-8)
    assert abs(plain.forces).max() > 1e-2
    assert_near(plain.forces.sum(axis=0), 0, 1e-10)


@pytest.mark.parametrize(
    "matrix",
    [
        pytest.param([[0, 1, 0], [1, 0, 0], [0, 0, 1]], id="left-handed", marks=slow),
        pytest.param([[1, 0, 0], [3, 1, 0], [-2, 4, -1]], id="skewed"),
    ],
)
def test_other_cell_vectors_change_nothing(plain, matrix):
    other = run(with_vectors(distorted(silicon()), matrix), stress=True)
    assert_same(other, plain, 1e-8, 5e-8, 1e-9)


@slow
def test_a_rotation_changes_only_the_grids_error(plain):
    atoms, turn = distorted(silicon()), Rotation.from_rotvec([0.3, -0.8, 0.5]).as_matrix()
    turned = run(cases.strained(atoms, turn - np.eye(3)), stress=True)
    assert_near(turned.energy, plain.energy, 6e-6)
    assert_near(turned.forces, plain.forces @ turn, 1e-5)
    assert_near(turned.stress, turn.T @ plain.stress @ turn, 3e-7)


@slow
@pytest.mark.parametrize("seed", range(3))
def test_any_description_of_a_random_crystal_gives_the_same(seed):
    """Its atoms are swapped and moved by cell vectors, and its vectors mixed and mirrored."""
    random = np.random.default_rng(seed)
    symbols = ["LiH", "BN", "AlP"][seed]
    lattice = bulk(symbols, "zincblende", a=[4.5, 3.7, 5.5][seed])
    atoms, matrix = distorted(lattice, seed), np.diag(random.choice([-1, 1], 3))
    for _ in range(4):
        first, second = random.permutation(3)[:2]
        matrix[first] += random.choice([-1, 1]) * matrix[second]
    other = with_vectors(atoms, matrix)[::-1]
    other.positions += random.integers(-3, 4, (2, 3)) @ atoms.cell[:] + random.normal(size=3)
    found, expected = (run(own, stress=True, grid=0) for own in (other, atoms))
    assert_near(found.energy, expected.energy, 1e-6)
    assert_near(found.forces[::-1], expected.forces, 1e-6)
    assert_near(found.stress, expected.stress, 1e-7)
    assert_near(found.mulliken_charges()[::-1], expected.mulliken_charges(), 1e-6)
    assert_near(found.mulliken_charges().sum(), 0, 1e-9)


def _antiferromagnet():
    return Atoms("H2", [[0, 0, 0], [1.5] * 3], cell=[3, 3, 3], pbc=True, magmoms=[1, -1])


@pytest.mark.parametrize(
    ("atoms", "mesh"),
    [
        pytest.param(silicon(), (3, 3, 3), id="silicon", marks=slow),
        pytest.param(silicon(), (1, 2, 3), id="mesh of lower symmetry", marks=slow),
        pytest.param(
            with_vectors(silicon(), [[1, 0, 0], [2, 1, 0], [0, 1, -1]]),
            (2, 2, 2),
            id="skewed",
            marks=slow,
        ),
        pytest.param(bulk("Al", "hcp", 2.86), (3, 3, 2), id="screw axis", marks=slow),
        pytest.param(cases.aluminium(), (4, 4, 4), id="metal", marks=slow),
        pytest.param(_antiferromagnet(), (2, 2, 2), id="antiferromagnet"),
    ],
)
def test_symmetry_changes_nothing_beyond_the_grids_error(atoms, mesh):
    smearing = {"smearing": 0.01} if "Al" in atoms.symbols else {}
    reduced = run(atoms, mesh, stress=True, **smearing)
    whole = run(atoms, mesh, stress=True, **smearing, thresholds=Thresholds(symmetry=0))
    assert len(reduced.kpoint_weights) <= len(whole.kpoint_weights)
    assert_same(reduced, whole, 5e-6, 2e-6, 4e-7)


@slow
@pytest.mark.parametrize(
    "options",
    [{"basis": "gth-dzv", "pseudo": "gth-pbe"}, {"basis": "6-31g"}],
    ids=["pseudopotential", "all electrons"],
)
def test_a_molecule_in_a_large_box_has_the_molecules_energy(options):
    methane = cases.displaced(molecule("CH4"), 0.02 * np.random.default_rng(0).normal(size=(5, 3)))
    alone = scf.run(methane, forces=True, grid=6, **options)
    methane.set_cell([11.0, 11.5, 12.0])
    methane.pbc = True
    boxed = run(methane, GAMMA, forces=True, grid=5, **options)
    assert_near(boxed.energy, alone.energy, 3e-6)
    assert_near(boxed.forces, alone.forces, 1e-5)


@slow
def test_a_polar_slab_does_not_feel_its_vacuum():
    thin, thick = (run(cases.polar_slab(height), GAMMA, stress=True, grid=4) for height in (14, 25))
    assert thin.energies["dipole_correction"] > 1.5 * thick.energies["dipole_correction"] > 1e-3
    assert_near(thin.energy, thick.energy, 1e-6)
    assert_near(thin.forces, thick.forces, 3e-6)
    assert_near(thin.stress * cases.volume(thin), thick.stress * cases.volume(thick), 1e-5)


@slow
def test_a_wire_does_not_feel_its_vacuum():
    thin, thick = (run(cases.wire(width), (1, 1, 4)) for width in (13.5, 20))
    assert_near(thin.energy, thick.energy, 1e-8)
