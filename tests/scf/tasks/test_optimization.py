"""Constraints, and saddles that are held by their symmetry."""

import numpy as np
import pytest
from ase import Atoms, io
from ase.build import molecule
from ase.constraints import FixAtoms, FixBondLength, FixCartesian
from scipy.spatial.transform import Rotation

import scf
from scf.analysis.symmetry import rigid_motions, symmetry_operations
from scf.tasks.optimization.minima import way_down
from tests.molecules import allowed, assert_near, exact, symmetric

QUICK = {"basis": "sto-3g", "grid": 2}


def linear_water():
    return Atoms("OH2", [[0, 0, 0], [0, 0, 0.96], [0, 0, -0.96]])


def flat_ammonia():
    return Atoms("NH3", [[0, 0, 0], [1, 0, 0], [-0.5, 0.866, 0], [-0.5, -0.866, 0]])


def final(result):
    return Atoms(result.mol.elements, result.mol.atom_coords(unit="angstrom"))


@pytest.mark.parametrize(
    ("make", "minimum"),  # PBE/def2-SVP with exact J
    [(linear_water, -76.272584), (flat_ammonia, -56.433130)],
)
def test_a_symmetric_saddle_is_left(make, minimum, tmp_path):
    steps = []
    result = scf.optimize(make(), callback=steps.append, output=tmp_path / "last.h5")
    assert_near(result.energy, minimum, allowed(result.mol))
    assert result is steps[-1]
    assert scf.load(tmp_path / "last.h5").energy == result.energy


def test_a_saddle_can_be_kept_and_is_no_result_when_the_steps_run_out():
    steps = []
    kept = scf.optimize(linear_water(), keep_symmetry=True, callback=steps.append, **QUICK)
    assert_near(final(kept).get_angle(1, 0, 2), 180, 1e-3)
    with pytest.raises(scf.ConvergenceError, match="did not converge"):
        scf.optimize(linear_water(), max_steps=len(steps), **QUICK)


@pytest.mark.parametrize(
    ("constraint", "held"),
    [
        (FixAtoms([0, -1]), [[1, 1, 1], [0, 0, 0], [1, 1, 1]]),
        (FixCartesian([1, 2], (False, False, True)), [[0, 0, 0], [0, 0, 1], [0, 0, 1]]),
    ],
)
def test_what_ase_holds_stays_and_the_rest_relaxes(constraint, held):
    atoms, held = linear_water(), np.array(held, dtype=bool)
    atoms.set_constraint(constraint)
    result = scf.optimize(atoms, **QUICK)
    gradient = exact(result.mol, start=result.density_matrix).nuc_grad_method().kernel()
    assert_near(final(result).positions[held], atoms.positions[held], 1e-9)
    assert abs(gradient[~held]).max() < 4.5e-4 < abs(gradient[held]).max()
    assert final(result).get_angle(1, 0, 2) < 130


def test_with_all_atoms_held_nothing_moves():
    atoms = molecule("H2")
    atoms.set_constraint(FixAtoms([0, 1]))
    assert_near(final(scf.optimize(atoms, **QUICK)).positions, atoms.positions, 1e-9)


def test_other_constraints_are_refused():
    atoms = molecule("H2O")
    atoms.set_constraint(FixBondLength(0, 1))
    with pytest.raises(scf.InputError, match="not FixBondLength"):
        scf.optimize(atoms)


def test_atoms_that_a_file_holds_stay(tmp_path):
    atoms = molecule("H2O")
    atoms.set_constraint(FixAtoms([0]))
    io.write(tmp_path / "held.xyz", atoms, columns=["symbols", "positions", "move_mask"])
    moves = final(scf.optimize(tmp_path / "held.xyz", **QUICK)).positions - atoms.positions
    assert (abs(moves).max(axis=1) > 1e-6).tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("name", "order"),  # of the point group, with a fourfold axis for a linear molecule
    [("HCN", 8), ("CO2", 16), ("H2O2", 2), ("NH3", 6), ("C2H6", 12), ("C6H6", 24), ("C60", 120)],
)
def test_the_point_group_is_found_in_any_orientation_and_despite_noise(name, order):
    atoms, random = molecule(name), np.random.default_rng(1)
    points = Rotation.from_rotvec([0.3, 0.5, 0.7]).apply(2 * atoms.positions)
    operations = symmetry_operations(atoms.numbers, points + random.normal(0, 4e-3, points.shape))
    assert len(operations) == order
    breathing = (points - points.mean(axis=0)).ravel()
    assert_near(operations @ breathing - breathing, 0, 0.05)


@pytest.mark.parametrize("name", ["CO2", "CH4", "CH3CH2OH", "C6H6"])
@pytest.mark.parametrize("lowest", [-2e-3, 2e-3])
def test_a_soft_way_down_is_found_in_a_known_hessian_and_none_is_invented(name, lowest):
    atoms = molecule(name)
    points, size = 2 * atoms.positions, 3 * len(atoms)
    operations, rigid = symmetry_operations(atoms.numbers, points), rigid_motions(points)
    breaking = np.eye(size) - operations.mean(axis=0)
    breaking = breaking @ (np.eye(size) - rigid @ rigid.T)
    levels, modes = np.linalg.eigh(
        breaking @ (operations @ symmetric(size) @ operations.mT).mean(axis=0) @ breaking
        + 1e3 * (np.eye(size) - breaking)
    )
    curvatures = np.where(levels < levels[0] + 1e-3, lowest, 0.3 + 0.1 * np.sin(levels))
    hessian = modes * curvatures @ modes.T
    pushed = way_down(
        atoms.numbers,
        points,
        np.zeros(points.shape, dtype=bool),
        lambda moved: hessian @ (moved - points).ravel(),
        lambda: np.eye(size),
    )
    assert (pushed is None) == (lowest > 0)
    if pushed is not None:
        assert np.vdot(pushed - points, hessian @ (pushed - points).ravel()) < 0


def test_a_geometry_without_symmetry_costs_no_further_forces():
    atoms = molecule("CH3OH")
    atoms.rattle(0.2, seed=1)
    free = np.zeros((len(atoms), 3), dtype=bool)
    assert way_down(atoms.numbers, 2 * atoms.positions, free, None, None) is None
