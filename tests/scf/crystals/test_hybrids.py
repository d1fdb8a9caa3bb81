"""Screened exchange in crystals. Most cases take a large ω, which keeps the lattice sums short."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule

import scf
from scf.thresholds import Thresholds
from tests.molecules import assert_near
from tests.scf.crystals import cases
from tests.scf.crystals.cases import GAMMA, PYSCF, displaced, distorted, run, strained

slow = pytest.mark.slow
SHORT = {"xc": "hse06", "omega": 0.6, "grid": 0}
TIGHT = {"grid_overlap": 1e-11, "exchange_overlap": 1e-10}
TIGHT |= {"exchange_matrix": 1e-9, "exchange_energy": 1e-13}


def hydrogen(**more):
    cell = [[2.6, 0, 0], [0.3, 4.0, 0], [0, 0.2, 4.2]]
    return Atoms("H2", [[0, 0, 0], [0.75, 0.3, -0.2]], cell=cell, pbc=True, **more)


@slow
def test_silicon_has_pyscfs_energy_and_bands():
    reference, atoms = PYSCF["hse06"], cases.silicon(5.431)
    result = scf.run(atoms, xc="hse06", kpoints=(2, 2, 2))
    uniform = 0.25 * np.pi / 0.11**2 / (8 * cases.volume(result))  # for each occupied orbital
    assert_near(result.energy / 2, (reference["energy"] - 4 * uniform) / 2, 6e-6)
    at_gamma = reference["at_gamma"] - uniform * (np.arange(8) < 4)
    cases.assert_bands(result, PYSCF["kpoints"], at_gamma, reference["bands"], 3e-5)
    assert 1e-7 < result.exchange_error < 3e-5


@slow
@pytest.mark.parametrize(
    ("name", "options"),
    [("CH4", {"basis": "gth-dzv", "pseudo": "gth-pbe"}), ("H2", {"basis": "cc-pvdz"})],
    ids=["pseudopotential", "all electrons"],
)
def test_a_molecule_in_a_large_box_has_the_molecules_energy(name, options):
    atoms, options = molecule(name), options | {"xc": "hse06", "forces": True}
    alone = scf.run(atoms, grid=6, exchange="analytic", **options)
    atoms.set_cell([18.0, 18.5, 19.0])
    atoms.pbc = True
    boxed = run(atoms, GAMMA, grid=5, **options)
    assert_near(boxed.energy, alone.energy, 3e-6)
    assert_near(boxed.forces, alone.forces, 1e-5)


@pytest.mark.parametrize(
    ("atoms", "mesh", "options"),
    [
        pytest.param(hydrogen(), (3, 1, 1), {}, id="hydrogen"),
        pytest.param(hydrogen(), (2, 1, 1), {"omega": None}, id="the usual range", marks=slow),
        pytest.param(distorted(cases.silicon()), (1, 2, 1), {}, id="silicon", marks=slow),
        pytest.param(cases.hydrogen_atoms(), (3, 1, 1), {}, id="magnet", marks=slow),
    ],
)
def test_a_mesh_equals_its_supercell(atoms, mesh, options):
    cells, options = np.prod(mesh), SHORT | {"stress": True} | options
    on_mesh, whole = run(atoms, mesh, **options), run(atoms.repeat(mesh), GAMMA, **options)
    assert on_mesh.energies["exact_exchange"] < -5e-3
    assert_near(whole.energy / cells, on_mesh.energy, 3e-7 * len(atoms))
    assert_near(whole.forces, np.tile(on_mesh.forces, (cells, 1)), 3e-6)
    assert_near(whole.stress, on_mesh.stress, 2e-7)


@pytest.mark.parametrize(
    ("atoms", "mesh", "options"),
    [
        pytest.param(hydrogen(), (3, 1, 1), {"basis": "DZVP-MOLOPT-SR-GTH"}, id="mesh"),
        pytest.param(hydrogen(), (2, 1, 1), {"omega": None}, id="the usual range", marks=slow),
        pytest.param(hydrogen(), (3, 1, 1), {"multiplicity": 3}, id="open shell", marks=slow),
        pytest.param(hydrogen(), (3, 1, 1), {"smearing": 0.05}, id="smeared", marks=slow),
    ],
)
def test_forces_and_stress_match_differences(atoms, mesh, options):
    options = SHORT | {"tolerance": 1e-7, "thresholds": TIGHT} | options
    (move, strain), result = cases.direction_for(atoms), run(atoms, mesh, stress=True, **options)
    parts = -np.vdot(result.forces, move), cases.volume(result) * np.vdot(result.stress, strain)
    ahead, behind = (
        run(strained(displaced(atoms, step * move), step * strain), mesh, restart=result, **options)
        for step in (2e-4, -2e-4)
    )
    assert np.abs(parts).min() > 3e-4
    assert_near(sum(parts), (ahead.energy - behind.energy) / 4e-4, 1.5e-6)


@slow
def test_symmetry_changes_nothing():
    """All of this group keeps the atoms' grids. The atoms are off their places along [111]."""
    atoms, options = displaced(cases.silicon(), [[0, 0, 0], [0.1] * 3]), SHORT | {"stress": True}
    reduced = run(atoms, **options)
    whole = run(atoms, thresholds=Thresholds(symmetry=0), **options)
    assert len(reduced.kpoint_weights) < len(whole.kpoint_weights)
    assert_near(reduced.energy, whole.energy, 1e-6)
    assert_near(reduced.forces, whole.forces, 3e-6)
    assert_near(reduced.stress, whole.stress, 1e-7)
