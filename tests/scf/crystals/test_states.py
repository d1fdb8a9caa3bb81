"""Metals, magnets, dependent functions, and the ASE calculator."""

import logging

import numpy as np
import pytest
from ase import units
from ase.build import bulk
from ase.stress import voigt_6_to_full_3x3_stress

import scf
from scf.thresholds import Thresholds
from tests.molecules import assert_near, symmetric
from tests.scf.crystals import cases
from tests.scf.crystals.cases import GAMMA, distorted, run, silicon

slow = pytest.mark.slow


def electrons(result):
    return np.sum(result.kpoint_weights @ result.mo_occ)


@pytest.mark.parametrize(
    ("atoms", "reason"),
    [
        (cases.aluminium(), "odd number of electrons"),
        pytest.param(bulk("Al", "hcp", 2.86), "no gap", marks=slow),
    ],
)
def test_a_metal_is_smeared_with_a_note(atoms, reason, caplog):
    options = {"grid": 0, "tolerance": 1e-7}  # the two runs take different ways
    with caplog.at_level(logging.INFO, "scf"):
        result = run(atoms, (4, 4, 4), **options)
    assert reason in caplog.text
    assert (result.settings.smearing, result.band_gap) == (0.002, 0)
    assert_near(electrons(result), 3 * len(atoms), 1e-10)
    assert_near(result.energy, run(atoms, (4, 4, 4), smearing=0.002, **options).energy, 1e-9)


@slow
def test_iron_finds_its_moment():
    """It is 2.2 Bohr magnetons in experiment."""
    iron = bulk("Fe", a=2.87)
    iron.set_initial_magnetic_moments([3.0])
    result = scf.run(iron, kpoints=(5, 5, 5), grid=1)
    assert_near(result.magnetic_moment, 2.2, 0.15)
    assert_near(electrons(result), 16, 1e-10)


def test_a_stated_multiplicity_is_per_cell_and_stays():
    result = run(cases.hydrogen_atoms(0.0).repeat((2, 1, 1)), (1, 2, 2), multiplicity=3, grid=0)
    assert_near(result.magnetic_moment, 2, 1e-12)


@slow
def test_each_kpoint_loses_its_own_dependent_functions():
    options = {"basis": "DZVP-MOLOPT-SR-GTH", "grid": 0}
    options["thresholds"] = Thresholds(linear_dependence=3e-3, grid_overlap=1e-11)
    atoms = cases.displaced(cases.lithium_hydride(), [[0, 0, 0], [0.1, 0, 0.05]])
    on_mesh, whole = (
        run(atoms, (2, 1, 1), **options),
        run(atoms.repeat((2, 1, 1)), GAMMA, **options),
    )
    assert np.ptp(on_mesh.mo_coeff.any(axis=-2).sum(axis=-1)) > 0
    assert_near(whole.energy / 2, on_mesh.energy, 5e-7)


def test_each_iteration_is_reported():
    steps = []
    result = run(silicon(), grid=0, callback=steps.append)
    assert tuple(steps) == result.history


@slow
def test_ase_gets_the_stress_that_it_would_find_by_differences():
    atoms = distorted(silicon())
    atoms.calc = scf.Calculator(kpts=(2, 1, 1), basis=cases.MINIMAL, grid=0)
    stress, result = atoms.get_stress(), atoms.calc.result
    assert result.kpoints == (2, 1, 1)
    assert_near(atoms.get_forces(), result.forces * units.Hartree / units.Bohr, 1e-12)
    strain, energies = 2e-4 * symmetric(3), []
    for sign in (1, -1):
        energies.append(atoms.calc.get_potential_energy(cases.strained(atoms, sign * strain)))
    work = atoms.get_volume() * np.vdot(voigt_6_to_full_3x3_stress(stress), strain)
    assert_near((energies[0] - energies[1]) / (2 * work), 1, 1e-4)


@slow
def test_ase_gets_a_slabs_stress_for_its_own_volume():
    atoms = cases.polar_slab(6.0)
    atoms.calc = scf.Calculator(kpts=GAMMA, basis=cases.MINIMAL, grid=0)
    virial, result = atoms.get_stress()[0] * atoms.get_volume(), atoms.calc.result
    assert result.cell[2, 2] * units.Bohr > 13
    assert_near(virial / units.Hartree, result.stress[0, 0] * cases.volume(result), 1e-10)
