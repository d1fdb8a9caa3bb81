"""Result files, restarts, cubes and comparisons of crystals."""

import json
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.io.cube import read_cube

import scf
from integrals.basis import BOHR_IN_ANGSTROM
from scf.cli import main
from scf.cli.geometry_files import GeometryFiles
from scf.cli.runner import Command
from scf.inputs import read_geometries
from tests.molecules import assert_near
from tests.scf.crystals import cases
from tests.scf.crystals.cases import GAMMA, distorted, run, silicon

slow = pytest.mark.slow
MESH = 3, 2, 1
EXAMPLE = Path(__file__).parents[3] / "examples/silicon.cif"


@pytest.fixture(scope="module")
def result():
    return run(distorted(silicon()), MESH, stress=True, grid=1)


@pytest.fixture(scope="module")
def magnet():
    return run(cases.hydrogen_atoms(), grid=1)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_result_file_keeps_the_crystal(result, magnet):
    for own in (result, magnet):
        own.save("crystal.h5")
        loaded = scf.load("crystal.h5")
        assert loaded.summary() == own.summary()
        assert loaded.mol.crystal == own.mol.crystal
        for name in ("density_matrix", "mo_coeff", "kpoint_fractions", "kpoint_weights"):
            assert_near(getattr(loaded, name), getattr(own, name), 0)


def test_a_restart_from_a_file_has_nothing_left_to_do(result):
    result.save("crystal.h5")
    again = run(distorted(silicon()), MESH, grid=1, restart="crystal.h5")
    assert len(again.history) == 1
    assert_near(again.energy, result.energy, 1e-8)


@slow
@pytest.mark.parametrize(
    ("strain", "options"),
    [(0, {"kpoints": (1, 2, 3)}), (0.02, {}), (0.25, {}), (0, {"basis": "DZVP-MOLOPT-SR-GTH"})],
    ids=["mesh", "cell", "far cell", "basis"],
)
def test_a_restart_from_another_calculation_ends_where_a_fresh_run_does(result, strain, options):
    atoms = cases.strained(distorted(silicon()), strain * np.eye(3))
    atoms.positions[1] += atoms.cell[0]
    options = {"kpoints": MESH, "grid": 0, "tolerance": 1e-8} | options
    assert_near(run(atoms, restart=result, **options).energy, run(atoms, **options).energy, 1e-9)


@slow
def test_the_cache_changes_nothing_and_serves_another_cell():
    for atoms in (silicon(), silicon(), cases.strained(silicon(), 0.01 * np.eye(3))):
        assert_near(run(atoms, grid=0, cache="kept").energy, run(atoms, grid=0).energy, 1e-10)
    assert any(Path("kept").iterdir())


def test_a_written_geometry_keeps_its_cell_and_its_free_spin(magnet):
    run = Command("optimize", {"file": "-"})
    run.source = magnet
    GeometryFiles(run, "last.xyz", None, "opt").finish([magnet])
    (geometry,) = read_geometries("last.xyz")
    assert (geometry.multiplicity, geometry.moments) == (None, (1.0,))
    assert_near(geometry.cell.vectors, magnet.cell, 1e-10)


def cube(result, quantity):
    """The values, and the volume of one point."""
    result.write_cube("values.cube", quantity)
    with Path("values.cube").open() as file:
        content = read_cube(file)
    assert_near(content["atoms"].cell[:] / BOHR_IN_ANGSTROM, result.cell, 1e-4)
    return content["data"], cases.volume(result) / content["data"].size


def test_a_cube_of_the_density_holds_the_electrons(result, magnet):
    for own, quantity, electrons in ((result, "density", 8), (magnet, "spin-density", 1)):
        values, volume = cube(own, quantity)
        assert_near(values.sum() * volume, electrons, 3e-7)


@slow
def test_the_cube_of_a_mesh_is_that_of_its_supercell():
    cell = [[2.11, 0, 0], [0.5, 3.5, 0], [0, 0.4, 3.5]]  # 20 points along the first, and 60
    atoms = Atoms("H2", [[0, 0, 0], [-3.5, 0.3, 0.2]], cell=cell, pbc=True)
    tight = {"grid": 0, "tolerance": 1e-7}  # the density's error is linear in the residual
    on_mesh, whole = run(atoms, (3, 1, 1), **tight), run(atoms.repeat((3, 1, 1)), GAMMA, **tight)
    assert_near(np.tile(cube(on_mesh, "density")[0], (3, 1, 1)), cube(whole, "density")[0], 2e-6)


@slow
def test_degenerate_orbitals_at_gamma_are_real_and_orthonormal():
    result = run(silicon(), (3, 3, 3), grid=0)
    values, volumes = zip(*(cube(result, n) for n in ("2", "3", "homo", "lumo")), strict=True)
    rows = np.reshape(values, (4, -1))
    assert_near(rows @ rows.T * volumes[0], np.eye(4), 5e-7)


@slow
def test_the_cube_of_a_slab_has_it_in_the_middle():
    values, volume = cube(run(cases.polar_slab(), GAMMA, grid=0), "density")
    assert_near(values.sum() * volume, 8, 1e-4)
    assert values[..., [0, -1]].max() < 1e-9


@slow
def test_a_comparison_ranks_the_sets_whose_energies_the_waves_make_equal():
    atoms = distorted(silicon())
    coarse, fine = (run(atoms, aux=name) for name in ("coarse", "fine"))
    rows = scf.compare(fine, aux=["coarse", "fine"], fits="all").rows
    assert [row.fit for row in rows] == ["local-difference", "local-recentred"] * 2
    assert rows[0].self_energy > rows[1].self_energy > rows[3].self_energy > 0
    assert rows[1].l1_norm > rows[3].l1_norm > 0
    assert rows[0].robust_hartree_error - rows[2].robust_hartree_error < -2e-5
    assert_near(coarse.energy, fine.energy, 2e-7)


@slow
def test_the_waves_find_the_residuals_energy_that_a_molecules_integrals_give():
    options = {"basis": "gth-dzv", "pseudo": "gth-pbe"}
    boxed = molecule("CH4", cell=[9, 9.5, 10], pbc=True)
    found, expected = (
        scf.compare(result, aux="coarse", fits="local-difference").rows[0].self_energy
        for result in (run(boxed, GAMMA, **options), scf.run(molecule("CH4"), **options))
    )
    assert_near(found / expected, 1, 0.02)


@slow
def test_the_commands_take_a_cif(capsys):
    small = f"{EXAMPLE} --basis {cases.MINIMAL} --grid 0 --kpoints 2 1 1"
    assert main(f"run {small} --stress --charges --output si.h5".split()) == 0
    report = capsys.readouterr().out
    for words in ("k-points 2 1 1", "cycle", "hartree per cell", "band gap", "GPa", "Mulliken"):
        assert words in report
    assert main(["compare", "si.h5", "--json", "--csv", "table.csv"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert (record["n_electrons"], record["kpoints"]) == (32, [2, 1, 1])
    assert record["rows"][0]["dipole_error"] is None
    assert main(["compare", "si.h5", "--fit", "local-recentred"]) == 0
    assert "L1 norm" in capsys.readouterr().out
    assert main(["cube", "si.h5", "homo"]) == 0
    assert Path("si-homo.cube").exists()


def test_what_needs_molecular_integrals_is_refused(result):
    for call, message in (
        (lambda: result.write_cube("v.cube", "potential"), "potential is not built for crystals"),
        (lambda: result.write_molden("c.molden"), "Molden format has no crystals"),
        (result.to_pyscf, "to_pyscf is for molecules"),
        (lambda: scf.compare(result, result), "two results is not built for crystals"),
        (lambda: scf.compare(result.mol, np.eye(8)), "matrix is not built for crystals"),
        (lambda: scf.compare(result, fits="local-whole"), "local-whole is not built for crystals"),
    ):
        with pytest.raises(scf.InputError, match=message):
            call()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run --xc pbe0", "'pbe0' has exact exchange at long range"),
        ("run --xc hse06 --omega 0.01", "--omega of at least"),
        ("run --xc hse06 --exchange local", "--exchange local is not built"),
        ("run --xc b97m-v", "VV10"),
        ("run --xc r2scan-3c", "3c method"),
        ("run --solvent water", "--solvent is not built"),
        ("run --electric-field 0,0,0.01", "--electric-field has no periodic potential"),
        ("run --broken-symmetry", "--broken-symmetry is for molecules"),
        ("run --charge 2", "charge"),
        ("run --molden si.molden", "Molden"),
        ("run --kpoints 99 99 99 --memory 2GB", "970299 k-points in a cell of 160 cubic"),
        ("optimize --transition-state", "--transition-state is not built for crystals"),
        ("optimize --frequencies", "--frequencies is not built for crystals"),
        ("optimize --constrain distance", "--constrain is not built for crystals"),
        ("optimize --scan distance", "cannot take a crystal"),
        ("optimize --external-pressure 2", "needs --cell"),
        ("optimize --cell --external-pressure nan", "must be a number"),
        ("bands --path GQ", "must join two or more"),
        ("eos --plot curve.txt", "must end in .png"),
        ("frequencies", "cannot take a crystal"),
        ("cube potential", "potential is not built for crystals"),
        ("compare --fit global-coulomb", "global-coulomb is not built for crystals"),
        ("compare --report out", "--report is not built for crystals"),
    ],
)
def test_a_command_refuses_by_name_before_it_iterates(command, message, capsys):
    name, *flags = command.split()
    assert main([name, str(EXAMPLE), *flags]) == 2
    printed = capsys.readouterr()
    assert message in printed.err.splitlines()[-1]
    assert "cycle" not in printed.out
    assert not list(Path().iterdir())
