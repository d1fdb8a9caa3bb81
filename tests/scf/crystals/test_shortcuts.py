"""Each saving of a crystal against its off switch, over random cells, slabs and wires."""

import numpy as np
import pytest
from ase import Atoms
from ase.spacegroup import crystal

import scf
from tests.molecules import assert_near
from tests.scf.crystals import cases
from tests.scf.crystals.cases import GAMMA, MINIMAL, run

pytestmark = pytest.mark.slow
METHODS = [{}, {"xc": "pbe-d3bj"}, {"xc": "tpss"}, {"smearing": 0.02}, {"xc": "pbe-d4"}]
GROUPS = [2, 4, 6, 10, 25, 31, 47, 99, 115, 156, 164, 187]


def random_crystal(seed, periodic=(True, True, True)):
    """Two to eight light atoms in one of `GROUPS`, with a vacuum along the other vectors."""
    random, group = np.random.default_rng(seed), GROUPS[seed % len(GROUPS)]
    while True:
        a, b, c = random.uniform(3.2, 4.4, 3)
        cell = [a, b if group < 75 else a, c, 90, 90, 120 if group > 142 else 90]
        special = [[0, 0], [0.5, 0.5], [1 / 3, 2 / 3]][random.integers(2) * (1 + (group > 142))]
        sites = [[0, 0, random.random()], [*special, random.random()]]
        atoms = crystal(["Li", "H"], sites, spacegroup=group, cellpar=cell)
        if (atoms.get_all_distances(mic=True) + 9 * np.eye(len(atoms))).min() > 1.5:
            break
    atoms = Atoms(atoms.symbols, atoms.positions, cell=atoms.cell, pbc=periodic)
    atoms.center(vacuum=7, axis=np.flatnonzero(~atoms.pbc))
    return atoms


def assert_same(found, reference, energy, forces, axes=slice(None)):
    assert_near(found.energy, reference.energy, energy)
    virials = [each.stress * cases.volume(each) for each in (found, reference)]
    assert_near(found.forces[:, axes], reference.forces[:, axes], forces)
    assert_near(*(virial[axes, axes] for virial in virials), 10 * forces)


@pytest.mark.parametrize("seed", range(12))
def test_symmetry_changes_no_term(seed):
    periodic = [(1, 1, 1), (1, 1, 0), (1, 1, 0), (1, 1, 1), (0, 0, 1)][seed % 5]
    atoms = random_crystal(seed, periodic if GROUPS[seed] < 143 else (1, 1, seed % 2))
    options = METHODS[seed % 5] | {"grid": 1, "stress": True, "restricted": True}
    mesh = np.where(atoms.pbc, 2, 1)
    found, plain = (run(atoms, mesh, thresholds=off, **options) for off in ({}, {"symmetry": 0}))
    # An atom's grid has no threefold axis along z, so without symmetry it feigns forces across it.
    assert_same(found, plain, 1e-6, 1e-5, 2 if GROUPS[seed] > 142 else slice(None))
    for name, energy in plain.energies.items():
        assert_near(found.energies[name], energy, 1e-4)


@pytest.mark.parametrize("seed", [2, 6, 10])
def test_a_slab_without_a_dipole_equals_its_periodic_twin(seed):
    slab = random_crystal(seed, (1, 1, 0))
    slab += Atoms(slab.symbols, slab.positions * [1, 1, -1] + [0, 0, 10])
    slab.center(vacuum=7, axis=2)
    twin = Atoms(slab, pbc=True)
    found, plain = (
        run(atoms, (2, 2, 1), grid=0, forces=True, smearing=0.02) for atoms in (slab, twin)
    )
    assert_near(found.energy, plain.energy, 1e-8)
    assert_near(found.forces, plain.forces, 1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_single_precision_and_loose_changes_leave_the_result(seed, monkeypatch):
    atoms = cases.distorted(random_crystal(seed), seed).repeat((2, 1, 1))
    options = METHODS[seed] | {"grid": 1, "stress": True, "basis": [MINIMAL, None][seed % 2]}
    found = run(atoms, GAMMA, **options)
    monkeypatch.setattr("scf.model.crystal._FORGIVING", np.inf)
    assert_same(found, run(atoms, GAMMA, accelerate=False, **options), 1e-6, 1e-5)


@pytest.mark.parametrize("seed", [0, 3, 4, 9])
def test_a_dense_mesh_needs_no_wider_matrices(seed, monkeypatch):
    atoms = random_crystal(seed, (1, 1, 0) if seed % 2 else (0, 0, 1))
    mesh, options = np.where(atoms.pbc, 15, 1), METHODS[seed % 5] | {"grid": 0, "stress": True}
    found = run(atoms, mesh, **options)
    monkeypatch.setattr("scf.model.sampling.mesh_within", lambda mesh, *_: mesh.mesh)
    plain = run(atoms, mesh, **options)
    assert found.supercell.size < plain.supercell.size
    assert_same(found, plain, 1e-6, 1e-5)


@pytest.mark.parametrize("seed", [1, 7])
def test_the_bands_of_a_supercell_are_those_of_its_primitive_cell(seed):
    atoms, options = (
        random_crystal(seed),
        {"basis": MINIMAL, "grid": 1, "points": 8, "tolerance": 1e-7},
    )
    small = scf.bands(atoms, kpoints=(2, 2, 2), smearing=0.02, **options)
    large = scf.bands(atoms.repeat((1, 1, 2)), kpoints=(2, 2, 1), smearing=0.02, **options)
    assert small.path == large.path
    assert_near(large.band_energies, small.band_energies, 1e-5)
