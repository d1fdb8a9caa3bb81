"""Long commands go on where they were stopped, and no file is lost to another."""

import json
import re
import signal
import subprocess
import sys
import tracemalloc
from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase import units
from ase.build import bulk, molecule
from ase.calculators.singlepoint import SinglePointCalculator

import scf
from scf.cli import main
from scf.cli.frames import read_frames
from scf.cli.outputs import Outputs
from scf.tasks.single_point import driver
from tests.molecules import WATER_XYZ, assert_near
from tests.scf.cli.launching import MPIEXEC, needs_mpi, within_time

slow = pytest.mark.slow
SMALL = "--basis sto-3g --grid 0"
HYDROGEN = "2\n\nH 0 0 0\nH 0 0 {}\n"
FILES = {
    "frames.xyz": "".join(HYDROGEN.format(0.7 + 0.02 * n) for n in range(6)),
    "h2.xyz": HYDROGEN.format(0.9),
    "pair.xyz": "2\n\nHe 0 0 0\nNe 0 0 3\n",
    "h3.xyz": "3\n\nH 0 0 -0.92\nH 0 0 0\nH 0 0 0.92\n",
    "left.xyz": "3\n\nH 0 0 -0.72\nH 0 0 0\nH 0 0 1.6\n",
    "right.xyz": "3\n\nH 0 0 -1.6\nH 0 0 0\nH 0 0 0.72\n",
    "si.xyz": '2\nLattice="0 2.8 2.8 2.8 0 2.8 2.8 2.8 0"\nSi 0 0 0\nSi 1.4 1.4 1.4\n',
    "charges": "3 0 0 0.5\n",
}
# Kills the process, with no chance to clean up, as it begins its n-th calculation.
KILLED = """
import os, sys
from scf.cli import main
from scf.tasks.single_point import driver
calls, first_plan = [], driver.first_plan
def plan(*given):
    calls.append(1)
    if len(calls) == int(sys.argv[1]):
        os.kill(os.getpid(), 9)
    return first_plan(*given)
driver.first_plan = plan
main(sys.argv[2:])
"""


@pytest.fixture
def lridft(capsys, water_file, monkeypatch):
    """Runs a command, and counts its calculations."""
    for name, text in FILES.items():
        Path(name).write_text(text)
    plans, first_plan = [], driver.first_plan
    monkeypatch.setattr(driver, "first_plan", lambda *given: plans.append(1) or first_plan(*given))

    def call(line):
        plans.clear()
        status = main(line.split(" "))
        call.count = len(plans)
        return status, *capsys.readouterr()

    return call


def energies(out):
    records = [json.loads(line) for line in out.splitlines()]
    return [one["energy"] for record in records for one in (record, *record.get("ends", ()))]


@pytest.mark.parametrize(
    ("line", "killed_at", "again", "tolerance"),
    [
        (f"run frames.xyz {SMALL} --forces --output-xyz out.xyz", 5, 0, 1e-9),
        (f"interaction pair.xyz {SMALL}", 4, 0, 1e-9),
        pytest.param(f"optimize water.xyz {SMALL}", 3, 3, 1e-6, marks=slow),
        pytest.param(
            f"optimize water.xyz {SMALL} --scan angle\t2\t1\t3\t100\t110\t3", 8, 3, 1e-6, marks=slow
        ),
        pytest.param(f"irc h3.xyz {SMALL} --xc hf", 5, 0, 1e-5, marks=slow),
        pytest.param(
            "eos si.xyz --basis szv-molopt-sr-gth --grid 0 --kpoints 2 2 2", 5, 0, 1e-7, marks=slow
        ),
        pytest.param(f"frequencies water.xyz {SMALL} --smearing 0.001", 5, 2, 1e-8, marks=slow),
    ],
    ids=["frames", "interaction", "optimize", "scan", "irc", "eos", "frequencies"],
)
def test_a_killed_command_goes_on(lridft, line, killed_at, again, tolerance):
    """`again` is how many calculations an optimisation that was under way may repeat."""
    before = set(Path().iterdir())
    status, expected, _ = lridft(line := f"{line} --json")
    whole, written = lridft.count, set(Path().iterdir()) - before
    assert status == 0
    is_adaptive = re.compile("trajectory|irc|h5").search  # their steps feel the SCF's noise
    frames = {path: len(ase.io.read(path, ":")) for path in written if not is_adaptive(path.name)}
    for path in written:
        path.unlink()
    killed = subprocess.run(
        [sys.executable, "-c", KILLED, str(killed_at), *line.split(" ")], capture_output=True
    )
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    status, found, _ = lridft(line)
    assert status == 0
    assert 0 < lridft.count <= whole - (killed_at - 1) + again
    assert_near(energies(found), energies(expected), tolerance)
    assert set(Path().iterdir()) - before == written
    assert {path: len(ase.io.read(path, ":")) for path in frames} == frames


@slow
def test_a_killed_band_goes_on(lridft):
    """How many steps a band takes is up to the SCF's noise, so the journal is what is counted."""
    line = f"optimize left.xyz {SMALL} --xc hf --transition-state --towards right.xyz --json"
    subprocess.run([sys.executable, "-c", KILLED, "20", *line.split()], capture_output=True)
    kept = next(Path().glob("*.journal/records.jsonl"))
    before = kept.read_text().strip().splitlines()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Outputs, "finish", lambda _: None)
        assert_near(energies(lridft(line)[1]), [-1.5471226], 1e-6)
    numbers = [json.loads(record)[0] for record in kept.read_text().strip().splitlines()]
    assert (len(before), numbers) == (18, list(range(len(numbers))))


@slow
@pytest.mark.parametrize(
    "line",
    [
        "optimize water.xyz --frequencies",
        "optimize water.xyz --frequencies --output o.h5",
        "frequencies w.h5",
    ],
)
def test_a_stopped_hessian_goes_on(lridft, monkeypatch, line):
    scf.run("water.xyz", basis="sto-3g", xc="hf", output="w.h5")
    line += " --json" + " --basis sto-3g --xc hf" * line.startswith("opt")
    counts = []

    def count(self, done, total):
        counts.append(done)
        if len(counts) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr("scf.cli.vibrations.Counter.__call__", count)
    assert lridft(line)[0] == 130
    status, resumed, _ = lridft(line)
    assert (status, lridft.count, counts[2]) == (0, 1, counts[1])
    assert not list(Path().glob("*.journal")) + list(Path().glob("*-2.*"))
    for path in Path().glob("[o]*.h5"):
        path.unlink()
    Path("w-frequencies.h5").unlink(missing_ok=True)
    whole = json.loads(lridft(line)[1])
    assert_near(json.loads(resumed)["frequencies"], whole["frequencies"], 0.1)


@slow
@needs_mpi
def test_frames_that_are_dealt_out_go_on(lridft):
    line = f"run frames.xyz {SMALL} --json --deal-frames --output-xyz out.xyz".split()
    within_time([MPIEXEC, "-n", "2", sys.executable, "-c", KILLED, "2", *line], ".")
    kept = next(Path().glob("*.journal/*")).read_text().strip().splitlines()
    done = within_time([MPIEXEC, "-n", "2", sys.executable, "-m", "lridft", *line], ".")
    records = [json.loads(record) for record in done.stdout.splitlines()]
    assert 0 < len(kept) < 6
    assert records[: len(kept)] == [json.loads(record)[1]["summary"] for record in kept]
    assert [record["frame"] for record in records] == [1, 2, 3, 4, 5, 6]
    labels = [atoms.get_potential_energy() / units.Hartree for atoms in ase.io.read("out.xyz", ":")]
    assert_near(labels, energies(lridft(f"run frames.xyz {SMALL} --json")[1]), 1e-8)


def test_a_changed_input_does_not_go_on_from_the_old_one(lridft):
    names = []
    for text in FILES["frames.xyz"], FILES["frames.xyz"].replace("0.7\n", "0.6\n"):
        Path("frames.xyz").write_text(text)
        names.append(Outputs("run", {"file": "frames.xyz", "threads": len(names)}).code)
    assert names[0] != names[1] == Outputs("run", {"file": "frames.xyz"}).code


def test_frames_that_failed_are_tried_again_by_a_repeated_run(lridft, monkeypatch):
    line = f"run mixed.xyz {SMALL} --json --max-cycles"
    Path("mixed.xyz").write_text(WATER_XYZ + "1\n\nHe 0 0 0\n" + HYDROGEN.format(0.7))
    with monkeypatch.context() as patch:
        patch.setattr(Outputs, "finish", lambda _: None)  # as if it had been killed at its end
        assert lridft(f"{line} 3")[0] == 3
    assert (lridft(f"{line} 50")[0], lridft.count) == (0, 1)


@pytest.mark.parametrize("cell", ["", 'Lattice="5 0 0 0 5 0 0 0 5" '])
def test_a_frame_does_not_take_over_a_spin_that_another_states(lridft, cell):
    frames = (f"2\n{cell}{state}\nH 0 0 0\nH 0 0 0.74\n" for state in ("multiplicity=3", ""))
    Path("two.xyz").write_text("".join(frames))
    out = lridft(
        "run two.xyz --basis szv-molopt-sr-gth --grid 0 --json" + " --kpoints 1 1 1" * bool(cell)
    )[1]
    assert [json.loads(line)["multiplicity"] for line in out.splitlines()] == [3, 1]


@pytest.mark.parametrize(
    ("comment", "flags"),
    [
        ('smiles=[H][H] name=007 y="" note="the energy = low"', " --ghosts 3"),
        ("total_charge=1 mult=2 name=007", " --charge 0 --multiplicity 1"),
        ("energy_hartree=-1 optimized=T basis=other name=007", ""),
        ("1 2", " --max-cycles 1"),
    ],
)
def test_a_labelled_file_states_what_was_computed(lridft, comment, flags):
    Path("in.xyz").write_text(f"3\n{comment}\nH 0 0 0\nH 0 0 0.74\nHe 0 2 0\n")
    first = lridft(f"run in.xyz {SMALL} --json --output-xyz out.xyz{flags}")[1]
    second = lridft(f"run out.xyz {SMALL} --json")[1]
    assert_near(energies(second), energies(first), 0.1 if "cycles" in flags else 1e-8)
    written = Path("out.xyz").read_text().splitlines()[1]
    assert written.endswith(comment if "smiles" in comment else "name=007" * ("=" in comment))
    assert not re.search("total_charge|energy_hartree|other", written)
    assert ase.io.read("out.xyz").info["charge"] == (comment == "1 2")


def test_labels_stay_if_every_frame_fails(lridft):
    Path("out.xyz").write_text(WATER_XYZ)
    assert lridft("run frames.xyz --basis sto-3gg --output-xyz out.xyz")[0] == 2
    assert Path("out.xyz").read_text() == WATER_XYZ
    status, _, err = lridft(f"run out-unfinished.xyz {SMALL} --output-xyz out.xyz")
    assert (status, "will not overwrite the input out-unfinished.xyz" in err) == (2, True)


def test_a_data_set_keeps_its_order_and_keys_and_loses_its_old_labels(lridft):
    water, crystal = molecule("H2O"), bulk("Ar", a=5.3)
    water.info |= {"config_type": "two words", "weight": 0.5}
    water.set_tags([1, 2, 3])
    water.calc = SinglePointCalculator(water, energy=1.0, forces=np.ones((3, 3)), stress=np.ones(6))
    ase.io.write("set.xyz", [water, crystal])
    with Path("set.xyz").open("a") as file:
        file.write("1\n\nQq 0 0 0\n2\nlowest energy, Bob's\nH 0 0 0\nH 0 0 0.7\n")
        file.write("2\nid=7 energy=3\nH 0 0 0\nH 0 0 0\n")
    options = {"basis": "szv-molopt-sr-gth", "grid": 0}
    line = "run set.xyz --basis szv-molopt-sr-gth --grid 0 --forces --output-xyz out.xyz"
    assert lridft(line)[0] == 2
    first, solid, unread, plain, overlapping = ase.io.read("out.xyz", ":")
    for found, given in (first, water), (solid, crystal):
        given.calc = scf.Calculator(**options)
        assert_near(found.get_forces(), given.get_forces(), 1e-6)
        assert_near(found.get_potential_energy(), given.get_potential_energy(), 1e-7)
        assert_near(found.cell[:], given.cell[:], 1e-9)
    assert first.info == water.info | {"charge": 0, "multiplicity": 1}
    assert (first.get_tags().tolist(), "stress" in first.calc.results) == ([1, 2, 3], False)
    assert (plain.info["comment"], plain.get_potential_energy() < -20) == (
        "lowest energy, Bob's",
        True,
    )
    assert (unread.info, unread.calc) == ({"failed": True}, None)
    assert (overlapping.info, overlapping.calc) == ({"id": 7, "failed": True}, None)


@pytest.mark.parametrize(
    ("chosen", "expected"),
    [
        ("2-4", [2, 3, 4]),
        ("5-", [5, 6]),
        ("5-9", [5, 6]),
        ("3", [3]),
        ("-2", [5]),
        (None, [1, 2, 3, 4, 5, 6]),
    ],
)
def test_frames_are_chosen_by_a_number_or_a_range(lridft, chosen, expected):
    assert [frame.number for frame in read_frames("frames.xyz", {}, chosen)] == expected


@pytest.mark.parametrize(
    ("chosen", "message"),
    [
        ("7-9", "no frame 7"),
        ("0", "no frame 0"),
        ("-7", "no frame -7"),
        ("4-2", "backwards"),
        ("1,2", "such as 9-20"),
    ],
)
def test_frames_that_are_not_there_are_refused(lridft, chosen, message):
    status, _, err = lridft(f"run frames.xyz --frame {chosen}")
    assert (status, message in err) == (2, True)


def test_a_large_file_is_read_as_its_frames_are_needed(lridft):
    Path("large.xyz").write_text(WATER_XYZ.replace("\n", 100 * " " + "\n") * 100_000)
    assert Path("large.xyz").stat().st_size > 2**25
    tracemalloc.start()
    try:
        assert [frame.number for frame in read_frames("large.xyz", {}, "201-202")] == [201, 202]
        assert tracemalloc.get_traced_memory()[1] < 2**23
    finally:
        tracemalloc.stop()


def test_a_damage_late_in_a_file_costs_no_frame_before_it(lridft):
    Path("late.xyz").write_text(250 * HYDROGEN.format(1) + "3\n\nH 0 0 0\n" + HYDROGEN.format(1))
    *good, last = (frame.source for frame in read_frames("late.xyz", {}, None))
    assert [len(geometry.symbols) for geometry in good] == [2] * 250
    assert "nothing after that can be read" in str(last)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (
            "optimize water.xyz --transition-state --towards h2.xyz --trajectory h2.xyz",
            "the input h2.xyz",
        ),
        ("optimize water.xyz --point-charges charges --output-xyz charges", "the input charges"),
        ("optimize water.xyz --trajectory g.h5", "which is a result file"),
        ("optimize water.xyz --trajectory a.png --plot a.png", "name the same file"),
        ("run frames.xyz --output-xyz ./frames.xyz", "the input frames.xyz"),
        ("frequencies g.h5 --xc b3lyp --output g.h5", "the input g.h5"),
        ("frequencies water.xyz --energy-from g.h5 --output g.h5", "the input g.h5"),
        ("run water.xyz --output out.xyz", "geometries go to --output-xyz"),
    ],
)
def test_no_output_lands_on_an_input_or_another_output(lridft, line, message):
    scf.run("h2.xyz", basis="sto-3g", grid=0, output="g.h5")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, _, err = lridft(line)
    assert (status, message in err) == (2, True), err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_simultaneous_runs_get_different_default_names(lridft):
    with (
        Outputs("optimize", {"file": "water.xyz"}) as one,
        Outputs("optimize", {"file": "water.xyz"}) as other,
    ):
        names = [str(outputs.default("optimized.xyz")) for outputs in (one, other)]
    assert names == ["water-optimized.xyz", "water-optimized-2.xyz"]
    assert not list(Path().glob("water-*"))


@pytest.mark.parametrize(
    "failing",
    [
        "run water.xyz --max-cycles 2",
        "optimize water.xyz --max-steps 1",
        "excite water.xyz --max-cycles 2",
    ],
)
def test_a_finished_result_gives_way_only_to_a_finished_one(lridft, failing):
    scf.run("h2.xyz", basis="sto-3g", grid=0, output="g.h5")
    Path("g.h5").chmod(0o600)
    status, _, err = lridft(f"{failing} {SMALL} --output g.h5")
    assert (status, "g-unfinished.h5" in err) == (3, True)
    assert [scf.load(name).mol.natm for name in ("g.h5", "g-unfinished.h5")] == [2, 3]
    assert lridft(f"run water.xyz {SMALL} --restart g-unfinished.h5 --output g.h5")[0] == 0
    assert (scf.load("g.h5").mol.natm, Path("g.h5").stat().st_mode & 0o777) == (3, 0o600)
    assert not Path("g-unfinished.h5").exists()


def test_a_finished_result_stays_in_python_too(lridft):
    scf.run("h2.xyz", basis="sto-3g", grid=0, output="g.h5")
    with pytest.raises(scf.ConvergenceError):
        scf.optimize("water.xyz", basis="sto-3g", grid=0, max_steps=1, output="g.h5")
    assert [scf.load(name).mol.natm for name in ("g.h5", "g-unfinished.h5")] == [2, 3]
    assert scf.run("water.xyz", basis="sto-3g", grid=0, output="g.h5").settings.output == "g.h5"
    assert (scf.load("g.h5").mol.natm, Path("g-unfinished.h5").exists()) == (3, False)


def test_a_failed_search_for_states_names_the_file_that_holds_them(lridft):
    scf.run("h2.xyz", basis="sto-3g", grid=0, output="g.h5")
    out = lridft(f"excite water.xyz {SMALL} --max-cycles 2 --output g.h5 --json")[1]
    assert json.loads(out)["output"] == "g-unfinished.h5"


def test_an_optimisation_that_goes_on_still_tries_the_free_atoms_at_its_end(lridft, monkeypatch):
    Path("ion.xyz").write_text("2\ncharge=1\nH 0 0 0\nH 0 0 1.4\n")
    line, starts, first_plan = f"optimize ion.xyz {SMALL} --output g.h5", [], driver.first_plan
    assert lridft(f"{line} --max-steps 2")[0] == 3
    monkeypatch.setattr(driver, "first_plan", lambda *a: starts.append(a[2]) or first_plan(*a))
    assert lridft(line)[0] == 0
    assert (starts[0] is not None, starts[-1]) == (True, None)


def test_a_strange_file_beside_a_finished_result_stays(lridft):
    scf.run("h2.xyz", basis="sto-3g", grid=0, output="g.h5")
    Path("g-unfinished.h5").write_text("notes")
    assert lridft(f"run h2.xyz {SMALL} --output g.h5")[0] == 2
    assert Path("g-unfinished.h5").read_text() == "notes"


def test_stored_states_reach_the_output_and_not_what_a_failed_run_left(lridft):
    scf.excite("h2.xyz", 1, basis="sto-3g", grid=0, output="e.h5")
    scf.run("h2.xyz", basis="sto-3g", grid=0, output="g.h5")
    assert lridft(f"run water.xyz {SMALL} --max-cycles 1 --output g.h5")[0] == 3
    assert lridft("excite e.h5 --states 1 --output g.h5")[0] == 0
    assert scf.load("g.h5").excitation_energies == scf.load("e.h5").excitation_energies


def test_a_calculator_starts_afresh_from_other_moments_and_goes_on_from_a_given_result():
    atoms = ase.Atoms("H2", [(0, 0, 0), (0, 0, 2.5)], magmoms=[0.2, -0.2])
    first, second = (scf.Calculator(basis="3-21g", grid=0) for _ in range(2))
    energy = first.get_potential_energy(atoms)
    second.result = first.result
    assert_near(second.get_potential_energy(atoms), energy, 1e-6)
    atoms.set_initial_magnetic_moments([1, -1])
    first.get_potential_energy(atoms)
    assert len(first.result.history) == len(scf.run(atoms, basis="3-21g", grid=0).history)
