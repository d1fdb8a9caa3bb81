"""Dynamics, against ASE's own loop and the laws of conservation."""

import json
import subprocess
import sys
from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase import Atoms, units
from ase.build import bulk, molecule
from ase.constraints import FixCartesian
from ase.md.verlet import VelocityVerlet

import scf
from scf.cli import main
from tests.molecules import assert_near
from tests.scf.cli.launching import KILLED

slow = pytest.mark.slow
SMALL = {"basis": "sto-3g", "grid": 0}
LINE = "dynamics water.xyz --basis sto-3g --grid 0 --json"


@pytest.fixture
def lridft(capsys, water_file):
    def call(line):
        status, (out, err) = main(line.split(" ")), capsys.readouterr()
        return status, [json.loads(record) for record in out.splitlines() if "--json" in line], err

    return call


def conserved(found):
    return np.array([step.conserved_energy for step in found.steps])


def damp_box():
    atoms = molecule("H2O") + molecule("NH3")
    atoms.positions[3:] += 2.0, 1.7, 1.2
    atoms.cell, atoms.pbc = [4.2, 4.0, 3.9], True
    atoms.rattle(0.03, seed=1)
    return atoms


def test_the_trajectory_is_that_of_ase_with_the_calculator(water_file):
    found = scf.dynamics(water_file, 6, trajectory="md.xyz", tolerance=1e-7, **SMALL)
    frames = ase.io.read("md.xyz", ":")
    atoms = frames[0].copy()
    atoms.calc = scf.Calculator(tolerance=1e-7, **SMALL)
    for frame, step, _ in zip(
        frames, found.steps, VelocityVerlet(atoms, 0.5 * units.fs).irun(6), strict=True
    ):
        assert_near(frame.positions, atoms.positions, 1e-6)
        assert_near(frame.get_velocities(), atoms.get_velocities(), 1e-6)
        assert_near(frame.get_forces(), atoms.get_forces(), 1e-4)
        assert_near(frame.get_total_energy() / units.Hartree, step.conserved_energy, 1e-8)
    assert_near(found.steps[0].temperature, 300, 1e-9)
    assert_near(frames[0].get_kinetic_energy(), 3 * 300 * units.kB, 1e-7)
    assert_near(frames[0].get_momenta().sum(axis=0), 0, 1e-7)


@pytest.mark.parametrize(
    ("atoms", "options"),
    [
        (molecule("H2O"), SMALL | {"ensemble": "nvt", "coupling_time": 2}),
        (molecule("H2O"), SMALL | {"constraints": ["distance 1 2 1.0", "freeze 3"]}),
        pytest.param(
            damp_box(), {"kpoints": (1, 1, 1), "ensemble": "npt", "coupling_time": 3}, marks=slow
        ),
    ],
    ids=["nvt", "constraints", "npt"],
)
def test_the_conserved_energy_is_off_by_the_square_of_the_step(atoms, options):
    long, short = (scf.dynamics(atoms, n, timestep=2 / n, **options) for n in (4, 8))
    assert np.ptp(conserved(short)) < 0.35 * np.ptp(conserved(long)) < 2e-4
    assert np.ptp([step.energy for step in short.steps]) > 10 * np.ptp(conserved(short))
    if "constraints" in options:
        assert_near(short.atoms.get_distance(0, 1), 1.0, 1e-9)
        assert_near(short.atoms.positions[2], atoms.positions[2], 1e-12)
    if options.get("ensemble") == "npt":
        assert abs(short.steps[-1].volume - atoms.get_volume()) > 1e-3


def test_a_frame_starts_a_further_run_with_its_velocities(lridft):
    whole = lridft(f"{LINE} --steps 4 --isotopes H=2 --trajectory all.traj --plot md.png")[1]
    assert [record["time"] for record in whole] == [0, 0.5, 1, 1.5, 2]
    assert (len(ase.io.read("all.traj", ":")), Path("md.png").exists()) == (5, True)
    lridft(f"{LINE} --steps 2 --isotopes H=2")
    further = f"{LINE.replace('water', 'water-dynamics')} --frame -1 --steps 2"
    assert_near(lridft(further)[1][-1]["temperature"], whole[-1]["temperature"], 0.05)
    assert_near(lridft(f"{further} --seed 0")[1][0]["temperature"], 300, 1e-9)


@pytest.mark.parametrize("name", ["md.xyz", pytest.param("md.traj", marks=slow)])
def test_a_killed_run_goes_on_and_spares_an_earlier_trajectory(lridft, name):
    line = f"{LINE} --steps 6 --ensemble nvt --coupling-time 2 --tolerance 1e-7 --trajectory {name}"
    whole, before = lridft(line)[1], Path(name).read_bytes()
    subprocess.run([sys.executable, "-c", KILLED, "5", *line.split()], capture_output=True)
    assert Path(name).read_bytes() == before
    with Path(name).with_stem("md-unfinished").open("a") as file:
        file.write("3\nhalf a fr")
    status, rest, _ = lridft(line)
    assert (status, [record["step"] for record in rest]) == (0, [4, 5, 6])
    for key, tolerance in ("conserved_energy", 1e-8), ("temperature", 1e-2):
        assert_near(rest[-1][key], whole[-1][key], tolerance)
    assert [frame.info["step"] for frame in ase.io.read(name, ":")] == list(range(7))
    assert {path.name for path in Path().iterdir()} == {"water.xyz", name}


def test_a_step_that_does_not_converge_stops_the_run_until_it_has_more_cycles(lridft):
    scf.run("water.xyz", tolerance=1e-8, output="w.h5", **SMALL)
    line = f"{LINE} --steps 2 --restart w.h5 --max-cycles"
    status, records, err = lridft(f"{line} 2")
    assert (status, len(records), records[-1]["converged"]) == (3, 2, False)
    assert "step 1: no convergence" in err
    assert len(ase.io.read("water-dynamics.xyz", ":")) == 1
    assert lridft(f"{line} 50")[0] == 0
    assert len(ase.io.read("water-dynamics.xyz", ":")) == 3


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--ensemble npt", "periodic in three directions"),
        ("--ensemble nph", "nve, nvt or npt"),
        ("--timestep 0", "--timestep must be"),
        ("--temperature 0 --ensemble nvt", "--temperature must be"),
        ("--steps -1", "--steps must be"),
        ("--external-pressure 1", "needs --ensemble npt"),
        ("--constrain angle,2,1,3", "it holds distances"),
        ("--constrain distance,1,2,1;distance,1,3,1;distance,2,3,3", "cannot be held together"),
        ("--freeze 1-3", "nothing can move"),
        ("--trajectory md.pdb", "must end in .xyz"),
        ("--trajectory water.xyz", "the input water.xyz"),
        ("--aux none", "needs a periodic cell"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(lridft, flags, message):
    status, _, err = lridft(f"{LINE} {flags}")
    assert (status, message in err) == (2, True), err
    assert [path.name for path in Path().iterdir()] == ["water.xyz"]


def test_velocities_of_unknown_unit_are_refused(lridft):
    Path("v.xyz").write_text(
        "2\nProperties=species:S:1:pos:R:3:vel:R:3\nH 0 0 0 1 0 0\nH 0 0 1 0 0 0"
    )
    assert "no known unit" in lridft("dynamics v.xyz --steps 0")[2]


def test_atoms_that_a_trajectory_holds_stay_in_a_further_run(lridft):
    lridft(f"{LINE} --steps 1 --freeze 2 --trajectory a.xyz")
    lridft(f"{LINE.replace('water', 'a')} --frame -1 --steps 1 --trajectory b.xyz")
    moves = ase.io.read("b.xyz").positions - ase.io.read("water.xyz").positions
    assert (abs(moves).max(axis=1) > 1e-6).tolist() == [True, False, True]


def test_an_atom_that_is_held_along_one_axis_can_be_frozen():
    atoms = molecule("H2O")
    atoms.set_constraint(FixCartesian([0, 1], (True, False, False)))
    moved = scf.dynamics(atoms, 1, constraints="freeze 1", **SMALL)
    assert (abs(moved.atoms.positions - atoms.positions) > 1e-9).sum(axis=1).tolist() == [0, 2, 3]
    assert_near(moved.atoms.get_temperature(), moved.steps[-1].temperature, 1e-9)
    assert moved.atoms.get_number_of_degrees_of_freedom() == 5


def test_frames_state_the_charge_that_was_computed(lridft):
    lridft(f"{LINE} --steps 0 --trajectory a.xyz")
    lridft(f"{LINE.replace('water', 'a')} --steps 0 --charge 1 --multiplicity 2 --trajectory b.xyz")
    assert ase.io.read("b.xyz").info.items() >= {"charge": 1, "multiplicity": 2}.items()


def test_a_stopped_run_does_not_go_on_in_the_trajectory_of_another(lridft, monkeypatch):
    line = f"{LINE} --trajectory a.xyz --steps"
    with monkeypatch.context() as patch:
        patch.setattr("scf.cli.outputs.Outputs.finish", lambda _: None)  # as if killed at its end
        lridft(f"{line} 2")
    assert "raise --steps" in lridft(f"{line} 1")[2]
    lridft(f"{line} 3 --seed 1")
    before = Path("a.xyz").read_text()
    assert "no longer holds" in lridft(f"{line} 3")[2]
    assert Path("a.xyz").read_text() == before


@pytest.mark.parametrize("large_from", [400, 0])
def test_later_steps_are_predicted(water_file, large_from):
    first, options = [], SMALL | {"thresholds": {"pseudo_diagonalise_from": large_from}}
    options["tolerance"] = 1e-7  # the SCF's error would else limit the prediction
    scf.dynamics(
        water_file, 8, callback=lambda _, r: first.append(r.history[0].residual), **options
    )
    assert first[-1] < 0.01 * first[1]


@slow
def test_the_defaults_of_a_liquid_give_the_forces_of_a_fine_grid(tmp_path):
    atoms, options = damp_box(), {"kpoints": (1, 1, 1), "stress": True}
    found = scf.dynamics(atoms, 0, output=tmp_path / "last.h5", **options).result
    assert (found.settings.aux, scf.load(tmp_path / "last.h5").method()["aux"]) == ("none", "none")
    assert np.std(found.forces - scf.run(atoms, grid=4, **options).forces) < 5e-4


@slow
def test_the_derivatives_without_a_fit_are_those_of_the_energy():
    atoms, random = damp_box(), np.random.default_rng(0)
    options = {"kpoints": (1, 1, 2), "basis": "szv-molopt-sr-gth", "aux": "none", "grid": 1}
    result = scf.run(atoms, stress=True, tolerance=1e-7, **options)
    move, strain = random.normal(size=(7, 3)), 0.1 * random.normal(size=(3, 3))
    strain += strain.T

    def energy(step):
        moved = Atoms(atoms, positions=atoms.positions + step * units.Bohr * move)
        moved.set_cell(atoms.cell[:] @ (np.eye(3) + step * strain), scale_atoms=True)
        return scf.run(moved, restart=result, **options).energy

    work = atoms.get_volume() / units.Bohr**3 * np.vdot(result.stress, strain)
    assert_near((energy(1e-3) - energy(-1e-3)) / 2e-3, work - np.vdot(result.forces, move), 2e-5)


@slow
def test_a_metal_runs_without_a_fit_and_a_compact_density_gets_one():
    metal = scf.dynamics(bulk("Al") * (2, 1, 1), 3, timestep=4, kpoints=(2, 3, 3), smearing=0.01)
    assert (metal.result.settings.aux, np.ptp(conserved(metal)[1:]) < 5e-6) == ("none", True)
    options = {"kpoints": (1, 1, 1), "aux": "none", "grid": 0, "thresholds": {"residual_cutoff": 3}}
    assert scf.run(damp_box(), basis="szv-molopt-sr-gth", **options).settings.aux == "normal"
