"""The solver of large systems, tried on small ones against diagonalisation."""

import dataclasses

import numpy as np
import pytest
from ase.build import bulk
from pyscf import gto

import scf
from scf.solver import ground_state
from scf.solver.extrapolation import Extrapolation
from scf.solver.orbitals import Filling
from tests.molecules import assert_near, g2, moved, symmetric

ALWAYS = {"pseudo_diagonalise_from": 0}


@pytest.fixture
def diagonalisations(monkeypatch):
    """The states that were given to the usual step."""
    states, usual = [], Extrapolation.__call__
    monkeypatch.setattr(
        Extrapolation, "__call__", lambda self, state: states.append(state) or usual(self, state)
    )
    return states


@pytest.mark.parametrize(
    ("atoms", "options"),
    [
        (g2("H2CO", rattle=0.02), {"tolerance": 1e-9}),
        (g2("CH3", rattle=0.02), {"xc": "b3lyp"}),
        (g2("H2O", "aug-cc-pvdz"), {"solvent": "water"}),
        (bulk("C", a=3.6), {"basis": "gth-szv", "kpoints": (3, 1, 1), "grid": 1}),
    ],
    ids=["tight", "open shell", "solvent", "k-points"],
)
def test_they_reach_the_same_state_without_diagonalising(atoms, options, diagonalisations):
    turned = scf.run(atoms, forces=True, thresholds=ALWAYS, **options)
    assert not diagonalisations
    usual = scf.run(atoms, forces=True, **options)
    assert_near(turned.energy, usual.energy, 2e-8)
    assert_near(turned.forces, usual.forces, 2e-5)
    assert_near(turned.mo_energy, usual.mo_energy, 5e-5)
    assert len(turned.history) <= len(usual.history) + 2


def test_a_restart_takes_its_frame_from_the_first_fock_matrix(diagonalisations):
    start = scf.run(mol := g2("H2CO"))
    mol = moved(mol, 0.03 * symmetric(4)[:, :3])
    expected = scf.run(mol).energy
    diagonalisations.clear()
    assert_near(scf.run(mol, restart=start, thresholds=ALWAYS).energy, expected, 1e-8)
    assert not diagonalisations


def test_without_a_gap_the_usual_step_takes_over(diagonalisations):
    turned = scf.run(mol := g2("OH"), thresholds=ALWAYS)
    assert diagonalisations
    assert_near(turned.energy, scf.run(mol).energy, 1e-5)  # the grid tells the π orbitals apart


def swap_frontier(monkeypatch):
    """Formaldehyde's HOMO and LUMO differ in symmetry, so no small rotation undoes this."""
    first_orbitals = ground_state.first_orbitals

    def swapped(*arguments):
        orbitals, start = first_orbitals(*arguments)
        vectors = orbitals.vectors.copy()
        vectors[..., [7, 8]] = vectors[..., [8, 7]]
        return dataclasses.replace(orbitals, vectors=vectors), start

    monkeypatch.setattr(ground_state, "first_orbitals", swapped)
    monkeypatch.setattr("scf.solver.small_rotations._LARGEST_ANGLE", 10.0)


def test_a_level_that_has_sunk_below_a_filled_one_is_filled(monkeypatch):
    expected = scf.run(mol := g2("H2CO")).energy
    swap_frontier(monkeypatch)
    result = scf.run(mol, thresholds=ALWAYS)
    assert any(step.residual < 1e-4 and step.energy > expected + 0.1 for step in result.history)
    assert_near(result.energy, expected, 1e-8)


@pytest.mark.parametrize("smearing", [0.0, 0.3])
@pytest.mark.parametrize("electrons", [(6,), (3, 2), (1, 0)])
def test_the_empty_orbitals_are_found_again_from_the_filled_ones(electrons, smearing):
    first, fock = (np.array([symmetric(9, seed)] * len(electrons)) for seed in (0, 1))
    orbitals = Filling(electrons, smearing)(first)
    canonical = orbitals.occupied().canonical(fock.copy())
    vectors, occupations = canonical.vectors, canonical.occupations
    assert_near(canonical.density, orbitals.density, 1e-14)
    assert_near(vectors.mT @ vectors, [np.eye(9)] * len(electrons), 1e-14)
    among_equals = vectors.mT @ fock @ vectors * (occupations[:, None] == occupations[..., None])
    assert_near(among_equals, canonical.energies[:, None] * np.eye(9), 1e-13)


def test_a_converged_restart_keeps_a_state_with_an_empty_level_below(monkeypatch):
    with monkeypatch.context() as patch:
        swap_frontier(patch)
        patch.setattr(ground_state, "_has_missed_a_crossing", lambda *_: False)
        patch.setattr(ground_state.Saddles, "next_start", lambda *_: None)
        excited = scf.run(mol := g2("H2CO"), thresholds=ALWAYS, tolerance=1e-7)
    assert excited.lumo < excited.homo - 0.01
    assert_near(scf.run(mol, restart=excited, thresholds=ALWAYS).energy, excited.energy, 1e-8)


def test_a_crystal_is_not_taken_for_a_metal_by_the_levels_of_its_guess(monkeypatch):
    first_orbitals = ground_state.first_orbitals

    def overlapping(*arguments):
        orbitals, start = first_orbitals(*arguments)
        energies = orbitals.energies + np.array([[0.0], [1.0]])
        return dataclasses.replace(orbitals, energies=energies), start

    monkeypatch.setattr(ground_state, "first_orbitals", overlapping)
    options = {"basis": "gth-dzvp", "kpoints": (3, 1, 1), "grid": 1, "thresholds": ALWAYS}
    assert not scf.run(bulk("C", a=3.6), **options).settings.smearing


def test_very_tight_functions_keep_the_guess_in_double_precision():
    tight = [[0, [exponent, 1.0]] for exponent in (1e5, 1e7)]
    mol = gto.M(atom="N 0 0 0; N 0 0 1.1", basis=gto.load("def2-svp", "N") + tight)
    first, usual = (scf.run(mol, thresholds=limits).history[0] for limits in (ALWAYS, {}))
    assert_near(first.energy, usual.energy, 1e-8)
