"""Relaxing atoms and cells, and the equation of state."""

import json
from pathlib import Path

import numpy as np
import pytest
import spglib
from ase import Atoms, io, units
from ase.constraints import FixAtoms, FixCartesian, FixScaled
from ase.eos import EquationOfState
from ase.md.verlet import VelocityVerlet

import scf
from scf.cli import main
from scf.inputs import read_geometries
from scf.inputs.sources import read_source
from scf.inputs.sources.files import warn_of_losses
from tests.molecules import assert_near
from tests.scf.crystals import cases
from tests.scf.crystals.cases import MINIMAL, displaced, silicon

slow = pytest.mark.slow
SMALL = {"basis": MINIMAL, "grid": 1, "kpoints": (3, 3, 3)}
FLAGS = "--basis", MINIMAL, "--grid", "0", "--kpoints", "2", "2", "2"


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def curve():
    return scf.eos(silicon(), **SMALL)


def group_of(result):
    places = result.mol.atom_coords() @ np.linalg.inv(result.cell)
    return spglib.get_spacegroup((result.cell, places, result.mol.atom_charges()), 1e-5)


def test_the_curve_is_ases_and_lies_around_its_minimum(curve):
    theirs = EquationOfState(curve.volumes, curve.energies * units.Hartree, "birchmurnaghan")
    volume, energy, modulus = theirs.fit()
    assert_near(curve.volume, volume, 1e-5)
    assert_near(curve.energy, energy / units.Hartree, 1e-9)
    assert_near(curve.bulk_modulus, modulus / units.GPa, 1e-3)
    assert_near(curve.bulk_modulus_derivative, theirs.eos_parameters[2], 1e-3)
    assert curve.energies.argmin() == 3
    assert curve.volume > 1.05 * silicon().get_volume()


def test_the_cell_optimiser_finds_the_curves_volume(curve):
    steps = []
    result = scf.optimize(silicon(), cell=True, callback=steps.append, **SMALL)
    assert_near(result.volume / curve.volume, 1, 2e-4)
    assert group_of(result) == "Fd-3m (227)"
    assert len(steps[-1].history) < len(steps[0].history)
    assert result.method() == steps[0].method() == scf.run(silicon(), **SMALL).method()


@slow
def test_under_pressure_the_cell_has_the_slope_of_the_curve(curve):
    result = scf.optimize(silicon(5.55), cell=True, external_pressure=3.0, **SMALL)
    slope = np.diff(curve.curve(result.volume + np.array([-1e-3, 1e-3])))[0] / 2e-3
    assert_near(-slope * units.Hartree / units.GPa, 3.0, 0.02)
    assert_near(result.pressure_gpa, 3.0, 0.01)


@slow
def test_the_mesh_stays_where_the_default_would_jump():
    found = scf.eos(silicon(5.195), basis=MINIMAL, grid=0)
    (mesh,) = {result.kpoints for result in found.results}
    assert scf.run(silicon(5.8), basis=MINIMAL, grid=0).kpoints != mesh


@slow
def test_the_curve_relaxes_what_symmetry_leaves_free():
    atoms = displaced(silicon(5.6), [[0, 0, 0], [0.1] * 3])
    options = SMALL | {"kpoints": (2, 2, 2), "grid": 0}
    relaxed, rigid = (scf.eos(atoms, rigid=rigid, **options) for rigid in (False, True))
    perfect = scf.eos(silicon(5.6), **options)
    assert_near(relaxed.energy, perfect.energy, 1e-6)
    assert_near(relaxed.bulk_modulus, perfect.bulk_modulus, 0.1)
    assert rigid.energy > perfect.energy + 1e-3


def chain():
    """Equal bonds are a saddle, from which hydrogen goes to molecules."""
    return Atoms("H2", [[0, 0, 0], [0, 0, 1.0]], cell=[4, 4, 2.0], pbc=True)


@slow
def test_the_space_group_is_kept_unless_it_may_be_lowered():
    options = {"basis": MINIMAL, "grid": 1, "kpoints": (1, 1, 4), "smearing": 0.01}
    kept, lowered = (scf.optimize(chain(), lower_symmetry=one, **options) for one in (False, True))
    assert group_of(kept) == "P4/mmm (123)"
    assert lowered.energy < kept.energy - 1e-3
    assert abs(lowered.forces).max() < 2e-4


@slow
def test_a_slabs_cell_relaxes_within_its_plane():
    sheet = Atoms(
        "BN",
        [[0, 0, 0], [0, 2.6 / 3**0.5, 0]],
        cell=[[2.6, 0, 0], [-1.3, 1.3 * 3**0.5, 0], [0, 0, 14]],
        pbc=[1, 1, 0],
    )
    sheet.rotate(90, "x", rotate_cell=True)
    result = scf.optimize(sheet, cell=True, basis=MINIMAL, grid=1, kpoints=(3, 3, 1))
    assert_near(result.cell[2] * units.Bohr, sheet.cell[2], 1e-6)
    assert abs(result.stress[0, 0]) < 4e-7
    assert abs(np.linalg.norm(result.cell[0]) * units.Bohr - 2.6) > 0.01
    with pytest.raises(scf.InputError, match="needs a volume"):
        scf.optimize(sheet, cell=True, external_pressure=1)
    with pytest.raises(scf.InputError, match="needs a volume"):
        scf.eos(sheet)


@pytest.mark.parametrize(
    ("name", "in_part", "written"),
    [
        ("POSCAR", FixScaled([1], (True, False, True)), "POSCAR-optimized"),
        pytest.param(
            "si.xyz", FixCartesian([1], (True, False, True)), "si-optimized.xyz", marks=slow
        ),
    ],
)
def test_a_files_flags_hold_and_are_written_again(name, in_part, written):
    skewed = cases.with_vectors(silicon(), [[1, 0, 0], [1, 1, 0], [0, 0, 1]])
    atoms = displaced(skewed, [[0, 0, 0], [0.1, 0.2, 0.1]])
    atoms.set_constraint(
        [FixAtoms([0]), in_part] if name == "POSCAR" else [FixCartesian([0]), in_part]
    )
    io.write(name, atoms)
    assert main(["optimize", name, *FLAGS]) == 0
    moved = io.read(written).positions - atoms.positions
    moved = moved @ np.linalg.inv(atoms.cell) if name == "POSCAR" else moved
    assert_near([*moved[0], *moved[1, ::2]], 0, 1e-7)
    assert abs(moved[1, 1]) > 3e-3
    forces = scf.run(written, forces=True, **SMALL | {"grid": 0, "kpoints": (2, 2, 2)}).forces
    free = atoms.cell[1] / atoms.cell.lengths()[1] if name == "POSCAR" else [0, 1, 0]
    assert_near(forces[1] @ free, 0, 2e-4)
    assert read_geometries(written)[0].frozen == read_geometries(name)[0].frozen


@slow
def test_a_cif_gives_a_cif(capsys):
    silicon().write("si.cif")
    assert main(["optimize", "si.cif", "--cell", "--json", "--freeze", "1,1", *FLAGS]) == 0
    record, written = json.loads(capsys.readouterr().out), io.read("si-optimized.cif")
    assert_near(written.get_volume(), record["volume"], 1e-8)
    assert_near(abs(np.linalg.det(record["cell"])), record["volume"], 1e-8)
    assert len(io.read("si-trajectory.xyz", ":")) == record["steps"]
    assert "basis=szv-molopt-sr-gth" in Path("si-optimized.cif").read_text().lower()
    assert main(["optimize", "si.cif", "--cell", "--max-steps", "2", *FLAGS]) == 3
    assert "optimized=F" in Path("si-optimized-2.cif").read_text()


@slow
def test_the_command_prints_the_curve(capsys):
    cases.aluminium().write("al.xyz")
    assert main(["eos", "al.xyz", "--json", "--plot", "al.png", *FLAGS]) == 0
    record = json.loads(capsys.readouterr().out)
    assert min(record["volumes"]) < record["volume"] < max(record["volumes"])
    assert (record["kpoints"], record["smearing"]) == ([2, 2, 2], 0.002)
    assert Path("al.png").exists()


def test_a_format_that_loses_the_slab_or_the_spin_is_warned_of(caplog):
    slab = cases.polar_slab()
    slab.set_initial_magnetic_moments([1, -1])
    geometry = read_source(slab, "angstrom").geometry
    warn_of_losses("out.xyz", geometry)
    assert not caplog.text
    warn_of_losses("out.cif", geometry)
    assert "periodic" in caplog.text
    assert "spin" in caplog.text


def test_the_pressure_of_thermochemistry_is_not_taken_for_that_on_the_cell():
    with pytest.raises(scf.InputError, match="external-pressure"):
        scf.optimize(silicon(), cell=True, pressure=5)


def test_a_molecule_has_no_cell_to_relax(water_file):
    for call in (lambda: scf.optimize(water_file, cell=True), lambda: scf.eos(water_file)):
        with pytest.raises(scf.InputError, match="needs a periodic cell"):
            call()


@slow
def test_a_trajectory_is_predicted_and_ends_where_a_fresh_run_does():
    atoms, residuals = cases.distorted(silicon()), []
    atoms.calc = scf.Calculator(kpts=(2, 1, 1), basis=MINIMAL, grid=0)
    atoms.set_velocities([[0.1, 0.05, 0], [-0.1, -0.05, 0]])
    for _ in VelocityVerlet(atoms, units.fs).irun(5):
        residuals.append(atoms.calc.result.history[0].residual)
    assert residuals[-1] < 0.1 * residuals[1]
    fresh = cases.run(atoms.copy(), (2, 1, 1), grid=0, forces=True)
    assert_near(atoms.calc.result.energy, fresh.energy, 1e-8)
    assert_near(atoms.calc.result.forces, fresh.forces, 1e-5)


def test_a_trajectory_goes_on_where_the_matrices_need_another_supercell():
    atoms, cells = Atoms("He", cell=[2.0, 6, 6], pbc=True), set()
    options = {"basis": MINIMAL, "kpoints": (20, 1, 1), "grid": 0}
    atoms.calc = scf.Calculator(**options)
    for length in np.linspace(2.0, 2.6, 7):
        atoms.cell[0, 0] = length
        energy = atoms.get_potential_energy()
        cells.add(atoms.calc.result.cells)
    assert len(cells) > 1
    assert_near(energy / units.Hartree, scf.run(atoms, **options).energy, 1e-8)
