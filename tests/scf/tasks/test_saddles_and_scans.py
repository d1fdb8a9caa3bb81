"""Transition states, minima that are proved, constraints and scans."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms, io
from ase.build import molecule

import lridft
from scf.cli import main
from tests.molecules import assert_near

QUICK = {"xc": "svwn", "basis": "6-31g"}
FLAT_AMMONIA = Atoms("NH3", [[0, 0, 0], [1, 0, 0], [-0.5, 0.75**0.5, 0], [-0.5, -(0.75**0.5), 0]])


def as_atoms(result):
    return Atoms(result.mol.elements, result.mol.atom_coords(unit="angstrom"))


def test_the_saddle_between_hcn_and_hnc_is_the_published_one(caplog):
    """Baker and Chan, J. Comput. Chem. 17, 888 (1996), reaction 1."""
    start = Atoms("CNH", [[0, 0, 0], [0, 0, 1.148], [1.585, 0, 1.148]])
    saddle = lridft.optimize(start, xc="hf", basis="3-21g", transition_state=True)
    assert_near(saddle.energy, -92.24604, 1e-5)
    assert saddle.frequencies[0] < -1000 < 1000 < saddle.frequencies[1]
    assert "torsion" not in caplog.text


def test_a_very_flat_saddle_gets_a_warning(caplog):
    trans = Atoms("HOOH", [[0.97, 0, -0.88], [0, 0, -0.7], [0, 0, 0.7], [-0.97, 0, 0.88]])
    saddle = lridft.optimize(trans, xc="hf", basis="sto-3g", transition_state=True)
    assert f"only {-saddle.frequencies[0]:.0f}i cm-1, as for a torsion" in caplog.text


def test_a_start_without_an_imaginary_mode_climbs_a_vibration_and_no_translation():
    """Hydrogen peroxide, twisted to where the torsion is still convex."""
    start = Atoms("O2H2", [[0, 0, 0], [0, 0, 1.4], [0.97, 0, -0.2], [0.97, 0, 1.6]])
    start.set_dihedral(2, 0, 1, 3, 85, indices=[3])
    saddle = lridft.optimize(start, xc="hf", basis="3-21g", transition_state=True)
    assert saddle.n_imaginary == 1
    assert_near(np.cos(np.radians(as_atoms(saddle).get_dihedral(2, 0, 1, 3))), 1.0, 1e-3)


def test_what_has_no_imaginary_mode_is_no_transition_state():
    minimum = lridft.optimize(molecule("H2"), **QUICK, tolerance=1e-7)
    with pytest.raises(lridft.ConvergenceError, match=r"no transition state|did not converge"):
        lridft.optimize(minimum.mol, xc="svwn", transition_state=True, max_steps=8)


@pytest.mark.parametrize("start", [Atoms("OH2", [[0, 0, 0], [0, 0, 1], [0, 0, -1]]), FLAT_AMMONIA])
def test_frequencies_lead_from_a_saddle_to_the_minimum(start):
    options = {"xc": "svwn", "basis": "sto-3g", "frequencies": True}
    saddle = lridft.optimize(start, keep_symmetry=True, **options)
    minimum = lridft.optimize(saddle.mol, **options)
    assert saddle.frequencies[0] < -500 < 500 < minimum.frequencies[0]
    assert minimum.energy < saddle.energy - 1e-3


def test_constraints_are_met_and_all_else_relaxes():
    held = ["freeze 1", "distance 1 2 1.6", "dihedral 3 1 2 4 40"]
    result = lridft.optimize(molecule("H2O2"), constraints=held, **QUICK)
    atoms = as_atoms(result)
    assert_near(atoms.positions[0], molecule("H2O2").positions[0], 1e-8)
    assert_near(atoms.get_distance(0, 1), 1.6, 1e-4)
    assert_near(atoms.get_dihedral(2, 0, 1, 3), 40, 0.02)
    assert_near(result.forces[2] @ atoms.get_distance(0, 2, vector=True), 0, 5e-4)


def test_rough_steps_end_where_tight_ones_do():
    start = molecule("H2O")
    start.rattle(0.1, seed=1)
    rough, tight = (
        lridft.optimize(start, **QUICK, tolerance=tolerance) for tolerance in (None, 1e-6)
    )
    assert_near(rough.energy, tight.energy, 1e-7)
    assert rough.settings.tolerance is None


def test_a_scan_gives_the_constrained_minima(water_file, capsys):
    flags = ["--xc", "svwn", "--basis", "6-31g", "--json", "--plot", "scan.svg"]
    assert main(["optimize", water_file, "--scan", "angle 2 1 3 90 130 3", *flags]) == 0
    records = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    angles = [atoms.get_angle(1, 0, 2) for atoms in io.read("water-scan.xyz", ":")]
    assert_near([angles, [record["scan_value"] for record in records]], [[90, 110, 130]] * 2, 0.02)
    alone = lridft.optimize(water_file, constraints="angle 2 1 3 130", **QUICK)
    assert_near(records[2]["energy"], alone.energy, 1e-6)
    assert "angle 2 1 3" in Path("scan.svg").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--freeze", "2-4"], "outside 1 to 3"),
        (["--constrain", "distance 1 1"], "an atom twice"),
        (["--constrain", "distance 1 2 -1"], "cannot be held at -1"),
        (["--constrain", "angle 1 2"], "3 atoms"),
        (["--constrain", "length 1 2"], "expected distance"),
        (["--constrain", "angle 2 1 3 200"], "cannot be held at 200"),
        (["--constrain", "distance 1 2 1.5", "--freeze", "1-2"], "its atoms are frozen"),
        (["--constrain", "distance 1 2 1; distance 2 1 2"], "no geometry"),
        (["--constrain", "distance 1 2 1; distance 1 3 1; distance 2 3 2.5"], "no geometry"),
        (["--constrain", "distance 1 2; distance 1 3; distance 2 3; angle 2 1 3"], "follows"),
        (
            ["--freeze", "2,3", "--constrain", "distance 1 2", "--scan", "distance 1 3 1 3 3"],
            "no geo",
        ),
        (["--scan", "distance 1 2 1 2"], "FROM TO POINTS"),
        (["--scan", "distance 1 2 1 2 3", "--transition-state"], "cannot be combined"),
        (["--constrain", "distance 1 2", "--transition-state"], "cannot be combined"),
    ],
)
def test_an_impossible_request_costs_no_work(flags, message, water_file, capsys, monkeypatch):
    monkeypatch.setattr("scf.tasks.trajectory.solve", None)
    assert main(["optimize", water_file, *flags]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert [path.name for path in Path().iterdir()] == [water_file]


def test_a_dihedral_may_be_given_with_whole_turns():
    start = molecule("H2O2")
    result = lridft.optimize(start, constraints="dihedral 3 1 2 4 -610", xc="svwn", basis="sto-3g")
    assert_near(as_atoms(result).get_dihedral(2, 0, 1, 3), 110, 0.1)


def test_a_molecule_turns_into_a_field():
    field = [0.0, 0.02, -0.02]
    result = lridft.optimize(molecule("HF"), electric_field=field, **QUICK)
    assert abs(result.forces).max() < 4.5e-4
    assert result.dipole @ field > 0.999 * math.hypot(*result.dipole) * math.hypot(*field)


def test_an_element_that_geometric_lacks_is_refused():
    with pytest.raises(lridft.InputError, match="curium"):
        lridft.optimize(Atoms("Cf2", [[0, 0, 0], [0, 0, 3]]), basis="stuttgart-rsc-1997")


CIS_PEROXIDE = Atoms("O2H2", [[0, 0.73, 0], [0, -0.73, 0], [0.95, 0.92, 0], [0.95, -0.92, 0]])
MINIMAL = {"xc": "hf", "basis": "sto-3g"}


@pytest.mark.parametrize("frozen", [[], ["freeze 1"], ["freeze 1-2"]])
def test_a_dihedral_is_turned_by_half_a_circle(frozen):
    held = [*frozen, "dihedral 3 1 2 4 180"]
    trans = CIS_PEROXIDE.copy()
    trans.positions[3, 0] *= -1
    far, near = (
        lridft.optimize(start, constraints=held, **MINIMAL) for start in (CIS_PEROXIDE, trans)
    )
    assert_near(as_atoms(far).get_dihedral(2, 0, 1, 3), 180, 0.02)
    assert_near(far.energy, near.energy, 2e-6)


@pytest.mark.parametrize("frozen", [[], ["freeze 1-2"]])
@pytest.mark.parametrize(
    ("coordinate", "measure", "target"),
    [
        ("angle 2 1 3", lambda atoms: atoms.get_angle(1, 0, 2), 170),
        ("angle 2 1 3", lambda atoms: atoms.get_angle(1, 0, 2), 45),
        ("distance 1 3", lambda atoms: atoms.get_distance(0, 2), 2.2),
    ],
)
def test_a_far_angle_or_distance_is_reached(coordinate, measure, target, frozen):
    held = [*frozen, f"{coordinate} {target}"]
    result = lridft.optimize(molecule("H2O"), constraints=held, **MINIMAL)
    assert measure(as_atoms(result)) == pytest.approx(target, rel=1e-4, abs=0)


def test_a_methyl_group_turns_as_a_whole():
    start = molecule("CH3OH")
    turn = start.get_dihedral(2, 0, 1, 3) - 120
    seen = []
    held = f"dihedral 3 1 2 4 {turn}"
    result = lridft.optimize(start, constraints=held, callback=seen.append, **MINIMAL)
    assert_near(np.cos(np.radians(as_atoms(result).get_dihedral(2, 0, 1, 3) - turn)), 1, 1e-6)
    assert max(step.energy for step in seen) < result.energy + 0.01  # the barrier is 0.003


def test_a_scan_may_begin_far_from_the_start():
    done = lridft.scan(CIS_PEROXIDE, "dihedral 3 1 2 4 180 60 2", **MINIMAL)
    assert_near(
        [as_atoms(point).get_dihedral(2, 0, 1, 3) for point in done.results], [180, 60], 0.02
    )


def test_a_failed_svd_in_geometric_leaves_no_file(water_file, monkeypatch):
    from geometric import step

    invert, failures = step.invert_svd, [np.linalg.LinAlgError()]

    def fail_once(matrix):
        if failures:
            raise failures.pop()
        return invert(matrix)

    monkeypatch.setattr(step, "invert_svd", fail_once)
    lridft.optimize(water_file, **MINIMAL)
    assert not failures
    assert [path.name for path in Path().iterdir()] == [water_file]


@pytest.mark.slow
def test_a_scan_from_a_flat_start_gives_the_pyramids():
    """The energies are those of scans from a pyramid, in kcal/mol."""
    points = lridft.scan(FLAT_AMMONIA, "distance 1 2 1.0 1.2 3")
    energies = 627.5095 * np.array([point.energy for point in points.results])
    assert_near(energies - energies[0], [0, 1.41, 8.75], 0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"constraints": ["distance 1 2 1.1"]},
        {"constraints": ["angle 2 1 3 110"]},
        {"electric_field": (0.002, 0, 0)},
        {"point_charges": [[6.0, 0, 0, 0.2]], "constraints": "freeze 1"},
    ],
)
def test_a_flat_saddle_is_left_also_with_constraints_fields_and_charges(options):
    found = as_atoms(lridft.optimize(FLAT_AMMONIA, xc="svwn", basis="sto-3g", grid=1, **options))
    assert sum(found.get_angle(a, 0, b) for a, b in ((1, 2), (2, 3), (3, 1))) < 330


@pytest.mark.slow
def test_a_soft_imaginary_mode_is_not_lost_from_the_free_energy():
    """The methyl groups of 2-butyne turn almost freely. A start twisted by 20° gives -155.5912."""
    methyl = [[0, 0, 0.6], [0, 0, 2.06], [1.02, 0, 2.46], [-0.51, 0.88, 2.46], [-0.51, -0.88, 2.46]]
    found = lridft.optimize(Atoms("C2H3C2H3", [*methyl, *-np.array(methyl)]), frequencies=True)
    assert_near(found.gibbs_energy, -155.5912, 7e-4)  # a mode of 5 to 10 cm-1; without it, 3e-3
