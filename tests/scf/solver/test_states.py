"""Which state a run ends in: saddles, missing gaps and flat surfaces."""

import dataclasses
import functools

import numpy as np
import pytest
from pyscf import dft
from scipy.spatial.transform import Rotation

import scf
from scf.solver.descent import Tangent, rotated
from scf.solver.orbitals import Filling
from tests.molecules import allowed, assert_near, g2, mole, slope, symmetric

ETHOXY = g2("CH3CH2O")
TIF = mole("Ti 0 0 0; F 0 0 1.78", spin=3)


def peer(mol):
    mean_field = dft.KS(mol, xc="pbe")
    mean_field.grids.level = 1
    return mean_field


@functools.cache
def ethoxy_energy():
    return peer(ETHOXY).kernel()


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
    direction = Tangent(orbitals, fock).precondition(orbitals.gradient(fock))
    direction /= np.linalg.norm(direction)
    expected = slope(lambda step: np.vdot(rotated(orbitals, step * direction).density, fock), 1e-3)
    assert abs(expected) > 0.1
    assert_near(np.vdot(orbitals.gradient(fock), direction), expected, 1e-9)


@pytest.mark.parametrize("sorted_first", [True, False])
def test_ethoxy_reaches_pyscfs_state_though_the_atoms_point_to_another(monkeypatch, sorted_first):
    if not sorted_first:
        monkeypatch.setattr("scf.solver.guess._after_smeared_iterations", lambda *given: given[-1])
    assert_near(scf.run(ETHOXY, grid=1).energy, ethoxy_energy(), allowed(ETHOXY))


def test_stretched_hydroxyl_becomes_a_triplet_oxygen_and_a_hydrogen_atom():
    """Singlet oxygen is a local minimum 27 mHa higher."""
    atoms = sum(peer(mole(name, spin=spin)).kernel() for name, spin in (("O", 2), ("H", 1)))
    assert_near(scf.run(mole("O 0 0 0; H 0 0 4", spin=1), grid=1).energy, atoms, 1e-3)


def test_a_saddle_is_left_for_a_state_that_pyscf_confirms(saddle):
    result = scf.run(TIF, grid=1)
    assert result.energy < saddle.energy - 4e-3
    assert_near(result.energy, peer(TIF).energy_tot(result.density_matrix), allowed(TIF))
    assert pyscfs_residual(result) < 1e-3


def test_a_restart_keeps_its_state(saddle):
    assert_near(saddle.energy, peer(TIF).kernel(), allowed(TIF))
    assert_near(scf.run(TIF, grid=1, restart=saddle).energy, saddle.energy, 1e-7)


@pytest.mark.parametrize("spare", [0, 5])
def test_a_saddle_is_not_converged_and_its_restart_goes_on(saddle, spare):
    whole = scf.run(TIF, grid=1)
    energies = np.array([step.energy for step in whole.history])
    cycles = int(np.flatnonzero(abs(energies - saddle.energy) < 1e-7).max()) + 1 + spare
    with pytest.raises(scf.ConvergenceError, match=f"no convergence in {cycles} cycles") as caught:
        scf.run(TIF, grid=1, max_cycles=cycles)
    assert_near(scf.run(TIF, grid=1, restart=caught.value.result).energy, whole.energy, 1e-4)


def test_a_descent_that_ends_higher_returns(saddle, monkeypatch):
    lowest = scf.run(TIF, grid=1)

    def uphill(model, state):
        density = model.system.space.orthonormal_density(saddle.density_matrix)
        return -1.0, Filling(TIF.nelec)(-density)

    monkeypatch.setattr("scf.solver.stability._lowest_mode", uphill)
    result = scf.run(
        TIF, grid=1, restart=dataclasses.replace(lowest, converged=False, warm_start=None)
    )
    assert max(step.energy for step in result.history) > lowest.energy + 4e-3
    assert_near(result.energy, lowest.energy, 1e-5)


@pytest.mark.parametrize(
    "turn",
    [Rotation.from_rotvec([0, np.pi / 2, 0]).as_matrix(), -Rotation.random(None, 1).as_matrix()],
)
@pytest.mark.parametrize("name", ["O3", "CH3OH", "OH"])
def test_a_restart_turns_with_the_molecule(name, turn):
    first = scf.run(g2(name, "6-31g*"), xc="hf")
    mol = first.mol.set_geom_(first.mol.atom_coords() @ turn.T + 3, unit="bohr", inplace=False)
    turned = scf.run(mol, xc="hf", restart=first)
    assert_near(turned.history[0].energy, first.energy, allowed(mol))
    assert_near(turned.energy, first.energy, allowed(mol))


def test_a_turn_within_the_molecule_starts_from_the_atoms():
    """Singlet methylene, turned beside a ring of helium that holds the frame."""
    ring = "; He 9 0 0; He -9 0 0; He 0 9 0; He 0 -9 0"
    before, after = (
        mole(f"C 0 0 0; {pair}{ring}", "6-31g")
        for pair in ("H 0 .86 .7; H 0 -.86 .7", "H .7 .86 0; H .7 -.86 0")
    )
    result = scf.run(after, xc="hf", restart=scf.run(before, xc="hf"))
    assert_near(result.energy, after.RHF().kernel(), allowed(after))


def test_a_restart_keeps_a_broken_symmetry_unless_it_is_restricted():
    broken = scf.run(mole("H 0 0 0; H 0 0 3"), broken_symmetry=True)
    assert_near(scf.run(broken.mol, restart=broken).energy, broken.energy, 1e-8)
    assert scf.run(broken.mol, restart=broken, restricted=True).spin_squared == 0


@pytest.mark.parametrize(
    "mol", [mole("Sc 0 0 0; F 0 0 1.78"), mole("Cu 0 0 0; Cl 0 0 2.15; Cl 0 0 -2.15", spin=1)]
)
def test_descent_converges_where_no_state_fills_the_lowest_orbitals(mol, caplog):
    result = scf.run(mol, grid=1, restricted=not mol.spin)
    assert "An empty orbital lies below an occupied one" in caplog.text
    assert_near(result.energy, peer(mol).energy_tot(result.density_matrix), allowed(mol))
    assert pyscfs_residual(result) < 1e-3


def test_a_flat_surface_does_not_pass_for_converged():
    """Turning the open shell about the axis costs next to nothing, and leads far from an anchor."""
    result = scf.run(mole("Ti 0 0 0; O 0 0 1.64", spin=2), grid=1)
    assert len(scf.run(result.mol, grid=1, restart=result).history) == 1
