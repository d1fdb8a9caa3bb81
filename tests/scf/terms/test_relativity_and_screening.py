"""Scalar X2C, and point charges in a solvent."""

import numpy as np
import pytest
from pyscf import dft

import scf
from tests.molecules import assert_near, g2, mole, moved, slope, symmetric

WATER = g2("H2O", "6-31g", rattle=0.05)
CHARGES = np.array([[0.5, 0.3, 3.6, 0.7], [9.0, 1.0, 0.0, -0.4]])  # bohr: inside and outside


def among(rows, mol=WATER, **options):
    charges = scf.PointCharges(rows[:, :3], rows[:, 3])
    return scf.run(mol, point_charges=charges, grid=0, tolerance=1e-8, **options)


@pytest.mark.parametrize("model", ["cpcm", "iefpcm"])
def test_forces_in_a_solvent_among_charges_are_differences(model):
    options = {"solvent": "acetone", "solvent_model": model}
    result, on_atoms = among(CHARGES, forces=True, **options), 0.3 * symmetric(3)
    on_charges = np.pad(symmetric(3, 1)[:2], ((0, 0), (0, 1)))

    def energy(step):
        mol = moved(WATER, step * on_atoms)
        return among(CHARGES + step * on_charges, mol, restart=result, **options).energy

    work = np.vdot(result.forces, on_atoms) + np.vdot(result.point_charge_forces, on_charges[:, :3])
    assert_near(slope(energy, 2e-3), -work, 1e-6)
    assert_near(result.forces.sum(axis=0), -result.point_charge_forces.sum(axis=0), 1e-6)


@pytest.mark.parametrize("model", ["cpcm", "iefpcm"])
def test_two_ions_in_a_dielectric_obey_coulombs_law(model):
    ion, options = mole("Li 0 0 0", "6-31g", charge=1), {"solvent": 10.0, "solvent_model": model}
    together = among(np.array([[0, 0, 20.0, -1.0]]), ion, **options).energy
    assert_near(together - scf.run(ion, grid=0, **options).energy, -1 / (10 * 20), 2e-5)


@pytest.mark.parametrize("atoms", ["H 0 0 0; Br 0 0 1.41", "Au 0 0 0; H 0 0 1.53"])
def test_x2c_has_pyscfs_energy_and_forces_that_are_differences(atoms, tmp_path):
    from ase import Atoms

    symbols, places = zip(
        *((w[0], list(map(float, w[1:]))) for w in map(str.split, atoms.split(";"))), strict=True
    )
    result = scf.run(
        Atoms(symbols, places), basis="x2c-svpall", x2c=True, forces=True, grid=1, tolerance=1e-7
    )
    peer = dft.RKS(result.mol, xc="pbe").sfx2c1e()
    peer.grids.level = 1
    assert_near(result.energy, peer.energy_tot(result.density_matrix), 1e-5)
    assert_near(result.to_pyscf().energy_tot(), result.energy, 1e-5)
    way = np.array([[0, 0, 0], [0, 0, 1.0]])

    def energy(step):
        return scf.run(
            moved(result.mol, step * way), x2c=True, grid=1, restart=result, tolerance=1e-7
        ).energy

    assert_near((energy(-4e-3) - energy(4e-3)) / 8e-3, result.forces[1, 2], 1e-5)
    result.save(tmp_path / "x2c.h5")
    assert scf.load(tmp_path / "x2c.h5").method()["x2c"]


def test_x2c_is_refused_with_a_core_potential():
    with pytest.raises(scf.InputError, match="x2c-svpall"):
        scf.run(mole("H 0 0 0; I 0 0 1.6", ecp={"I": "def2-svp"}), x2c=True)
