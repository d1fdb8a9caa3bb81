"""From one result to the next."""

import json
from pathlib import Path

import numpy as np
import pytest

import scf
from scf.cli import main
from tests.molecules import assert_near, g2

SMALL = ["--basis", "6-31g", "--grid", "0"]


@pytest.fixture
def lridft(capsys):
    def command(*words, status=0):
        assert main([*words, "--json"]) == status
        out, err = capsys.readouterr()
        return json.loads(out) if out else err

    return command


def test_a_result_brings_its_state_and_method_and_flags_replace_parts(water_file, lridft):
    method = [
        *SMALL,
        "--xc",
        "wb97x",
        "--omega",
        "0.4",
        "--solvent",
        "4",
        "--solvent-model",
        "iefpcm",
    ]
    first = lridft("run", water_file, *method, "--charge", "1", "--output", "cation.h5")
    again = lridft("run", "cation.h5")
    assert_near(again["energy"], first["energy"], 1e-7)
    assert again["cycles"] <= 2
    changed = lridft("run", "cation.h5", "--xc", "pbe", "--basis", "sto-3g", "--solvent", "none")
    direct = lridft("run", water_file, "--basis", "sto-3g", "--grid", "0", "--charge", "1")
    assert_near(changed["energy"], direct["energy"], 1e-7)
    assert lridft("run", "cation.h5", "--charge", "0")["multiplicity"] == 1
    assert "overwrite the input" in lridft("run", "cation.h5", "--output", "cation.h5", status=2)


def test_point_charges_beside_a_result_are_in_angstrom(water_file):
    options = {"basis": "6-31g", "grid": 0}
    direct = scf.run(water_file, point_charges=[[0, 0, 3, 1]], **options)
    chained = scf.run(scf.run(water_file, **options), point_charges=[[0, 0, 3, 1]])
    assert_near(chained.energy, direct.energy, 1e-7)


def test_a_composite_method_brings_its_basis():
    result = scf.run(scf.run(g2("H2", "sto-3g")), xc="r2scan-3c", grid=0)
    assert result.method()["basis"].lower() == "def2-mtzvpp"


def test_every_command_takes_a_result(water_file, lridft):
    lridft("run", water_file, *SMALL, "--output", "water.h5")
    extras = ["--charges", "--molden", "water.molden", "--output", "minimum.h5"]
    minimum = lridft("optimize", "water.h5", *extras)
    assert (minimum["basis"], minimum["grid"]) == ("6-31g", 0)
    assert_near(sum(minimum["mulliken_charges"]), 0, 1e-8)
    assert Path("water.molden").exists()
    assert lridft("optimize", water_file, *SMALL, "--restart", "minimum.h5")["converged"]
    assert lridft("frequencies", "minimum.h5", "--xc", "svwn")["xc"] == "svwn"
    assert len(lridft("excite", "minimum.h5", "--states", "2")["excitation_energies"]) == 2
    assert lridft("interaction", "minimum.h5", "--fragments", "3")["bsse"] > 0
    assert main(["cube", "minimum-excitations.h5", "hole-1"]) == main(["aux", "minimum.h5"]) == 0


def test_the_same_command_goes_on_with_a_stopped_optimisation(water_file, lridft, monkeypatch):
    command = ["optimize", water_file, *SMALL, "--output", "water.h5"]
    with monkeypatch.context() as patch:
        steps = iter([None, None])

        def show(*_):
            if next(steps, "stop"):
                raise KeyboardInterrupt

        patch.setattr("scf.cli.optimize._largest_force", lambda _: show() or 1.0)
        lridft(*command, status=130)
    before = scf.inputs.read_xyz("water-trajectory.xyz")
    resumed = lridft(*command, "--restart", "water.h5")
    after = scf.inputs.read_xyz("water-trajectory.xyz")
    assert (len(before), len(after), resumed["output_xyz"]) == (
        3,
        resumed["steps"],
        "water-optimized.xyz",
    )
    assert_near(
        [frame.coordinates for frame in after[:3]], [frame.coordinates for frame in before], 1e-7
    )
    afresh = lridft(*command)
    assert afresh["output_xyz"] == "water-optimized-2.xyz"
    assert_near(resumed["energy"], afresh["energy"], 2e-6)


def test_another_aim_does_not_take_up_a_stopped_optimisation(water_file, lridft):
    lridft("optimize", water_file, *SMALL, "--max-steps", "2", status=3)
    other = lridft("optimize", water_file, *SMALL, "--freeze", "1-2")
    assert other["output_xyz"] == "water-optimized-2.xyz"


def test_a_free_energy_joins_two_methods_in_either_standard_state(tmp_path):
    low = scf.frequencies(g2("H2", "6-31g"), grid=0)
    high = scf.run(low, xc="hf", basis="cc-pvdz")
    joined = scf.frequencies(low, energy_from=high, standard_state="1M", output=tmp_path / "g.h5")
    shift = high.energy - low.energy + low.thermochemistry().molar_correction
    assert_near(joined.gibbs_energy, low.gibbs_energy + shift, 1e-12)
    assert_near(627.5095 * low.thermochemistry().molar_correction, 1.894, 1e-3)
    assert scf.load(tmp_path / "g.h5").summary() == joined.summary()
    moved = low.mol.set_geom_(1.01 * low.mol.atom_coords(), unit="bohr", inplace=False)
    for other, words in ((scf.run(moved), "another geometry"), (scf.run(low, charge=1), "charge")):
        with pytest.raises(scf.InputError, match=words):
            scf.frequencies(low, energy_from=other)


def test_frozen_atoms_vibrate_as_if_they_were_infinitely_heavy(tmp_path):
    mol, counts = g2("NH3", "sto-3g"), []
    options = {"xc": "hf", "output": tmp_path / "part.h5"}
    part = scf.frequencies(mol, freeze="1-3", progress=lambda _, n: counts.append(n), **options)
    whole = scf.frequencies(mol, xc="hf")
    assert counts[0] <= 6
    assert_near(part.hessian[3, 3], whole.hessian[3, 3], 1e-4)
    expected = np.sqrt(np.linalg.eigvalsh(whole.hessian[3, 3]) / 1.008) * 5140.487
    assert_near(part.frequencies, expected, 1.0)
    assert_near(scf.frequencies(whole, freeze=[0, 1, 2]).frequencies, expected, 0.01)
    assert_near(part.gibbs_energy, part.energy + part.zero_point_energy, 1e-4)
    assert scf.load(tmp_path / "part.h5").summary() == part.summary()
    assert len(scf.frequencies(whole, freeze=[0]).frequencies) == 6  # it can still turn
    assert_near(scf.frequencies(part, freeze=[]).frequencies, whole.frequencies, 0.5)
