"""No file is lost to another."""

import json
from pathlib import Path

import ase.io
import pytest

import scf
from scf.cli.outputs import Outputs
from scf.tasks.single_point import driver
from tests.molecules import assert_near
from tests.scf.cli.small_jobs import SMALL
from tests.scf.cli.small_jobs import counting as counting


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
