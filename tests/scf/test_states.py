"""Which state a run ends in: saddles, missing gaps and flat surfaces."""

import numpy as np
import pytest
from pyscf import dft

import scf
from scf.solver.orbitals import Filling
from scf.solver.rotations import Tangent, gradient_at, rotated
from tests.molecules import allowed, assert_near, g2, mole, slope, symmetric

ETHOXY = g2("CH3CH2O")
TIF = mole("Ti 0 0 0; F 0 0 1.78", spin=3)


def peer(mol):
    mean_field = dft.KS(mol, xc="pbe")
    mean_field.grids.level = 1
    return mean_field


def pyscfs_residual(result):
    return np.linalg.norm(result.to_pyscf().get_grad(result.mo_coeff, result.mo_occ))


@pytest.fixture(scope="module")
def saddle():
    """The state of TiF that keeps the symmetry of PySCF's guess."""
    return scf.run(TIF, grid=1, restart=peer(TIF).get_init_guess())


@pytest.mark.parametrize("electrons", [(6,), (3, 2)])
def test_the_commutator_is_the_gradient_by_a_rotation(electrons):
    orbitals = Filling(electrons)(np.array([symmetric(7)] * len(electrons)))
    fock = np.array([symmetric(7, seed) for seed in range(1, 1 + len(electrons))])
    direction = Tangent(orbitals, fock).soft_mixture()
    direction /= np.linalg.norm(direction)
    expected = slope(lambda step: np.vdot(rotated(orbitals, step * direction).density, fock), 1e-3)
    assert abs(expected) > 0.1
    assert_near(np.vdot(gradient_at(orbitals, fock), direction), expected, 1e-9)


def test_ethoxy_reaches_pyscfs_state_from_the_other_symmetry():
    assert_near(scf.run(ETHOXY, grid=1).energy, peer(ETHOXY).kernel(), allowed(ETHOXY))


def test_a_saddle_is_left_for_a_state_that_pyscf_confirms(saddle):
    result = scf.run(TIF, grid=1)
    assert result.energy < saddle.energy - 4e-3
    assert_near(result.energy, peer(TIF).energy_tot(result.density_matrix), allowed(TIF))
    assert pyscfs_residual(result) < 1e-3


def test_a_restart_keeps_its_state(saddle):
    assert_near(saddle.energy, peer(TIF).kernel(), allowed(TIF))
    assert_near(scf.run(TIF, grid=1, restart=saddle).energy, saddle.energy, 1e-7)


@pytest.mark.parametrize("spare", [0, 1, 6])
def test_without_cycles_to_descend_the_saddle_comes_with_a_warning(saddle, caplog, spare):
    energies = np.array([step.energy for step in scf.run(TIF, grid=1).history])
    needed = np.flatnonzero(abs(energies - saddle.energy) < 1e-7).max() + 1
    result = scf.run(TIF, grid=1, max_cycles=int(needed + spare))
    assert "No cycles are left" in caplog.text
    assert len(result.history) <= needed + spare
    assert_near(result.energy, saddle.energy, 1e-7)
    again = scf.run(TIF, grid=1, restart=result)
    assert_near(result.fit_coefficients, again.fit_coefficients, 1e-2)
    assert_near(result.fit_residual, again.fit_residual, 1e-4)


@pytest.mark.parametrize(
    "mol", [mole("Sc 0 0 0; F 0 0 1.78"), mole("Cu 0 0 0; Cl 0 0 2.15; Cl 0 0 -2.15", spin=1)]
)
def test_descent_converges_where_no_state_fills_the_lowest_orbitals(mol, caplog):
    result = scf.run(mol, grid=1)
    assert "An empty orbital lies below an occupied one" in caplog.text
    assert_near(result.energy, peer(mol).energy_tot(result.density_matrix), allowed(mol))
    assert pyscfs_residual(result) < 1e-3


def test_a_flat_surface_does_not_pass_for_converged():
    """Turning the open shell about the axis costs next to nothing, and leads far from an anchor."""
    result = scf.run(mole("Ti 0 0 0; O 0 0 1.64", spin=2), grid=1)
    assert len(scf.run(result.mol, grid=1, restart=result).history) == 1
