"""Files of many frames, and the labels that are written for them."""

import json
import re
import tracemalloc
from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase.build import bulk, molecule
from ase.calculators.singlepoint import SinglePointCalculator

import scf
from scf.cli.frames import read_frames
from tests.molecules import WATER_XYZ, assert_near
from tests.scf.cli.small_jobs import HYDROGEN, SMALL, energies
from tests.scf.cli.small_jobs import counting as counting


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
