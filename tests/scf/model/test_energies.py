"""Converged results against PySCF with exact integrals."""

import numpy as np
import pytest
from ase.build import molecule
from pyscf import dft
from scipy.spatial.transform import Rotation

import scf
from tests.molecules import assert_near, exact, g2, mole

# The molecule, the functional, and a bound in µHa that lies a little above the measured error.
CASES = {
    "lda": (g2("H2O"), "svwn", 0.4),
    "gga": (g2("CH3OH"), "pbe", 0.6),
    "meta-gga": (g2("NH3"), "r2scan", 0.3),
    "doublet": (g2("NH2"), "blyp", 0.3),
    "triplet meta-gga": (g2("O2"), "tpss", 0.5),
    "minimal basis": (g2("C2H4", "sto-3g"), "pbe", 0.6),
    "quadruple zeta": (g2("HF", "cc-pvqz"), "pbe", 0.5),
    "diffuse anion": (g2("OH", "aug-cc-pvdz", charge=-1, spin=0), "pbe", 0.3),
    "ionic": (g2("LiF"), "pbe", 0.1),
    "metal": (mole("Cu 0 0 0; H 0 0 1.46"), "pbe", 0.6),
    "ecp": (mole("I 0 0 0; H 0 0 1.61", ecp={"I": "def2-svp"}), "pbe", 0.3),
    "gth": (g2("SH2", "DZVP-MOLOPT-GTH", pseudo="gth-pbe"), "pbe", 0.1),
    "gth beside all electrons": (
        g2("H2O", {"O": "def2-svp", "H": "gth-dzvp"}, pseudo={"H": "gth-pbe"}),
        "pbe",
        0.4,
    ),
    "ghost": (mole("He 0 0 0; ghost-Ne 0 0 1.5"), "pbe", 0.02),
    "hartree-fock": (g2("H2O"), "hf", 0.5),
    "global hybrid": (g2("H2CO"), "b3lyp", 0.5),
    "open hybrid": (g2("CH3"), "pbe0", 0.2),
    "meta hybrid": (g2("HF"), "m06-2x", 0.3),
    "tpssh": (g2("LiH"), "tpssh", 0.05),
    "short range": (g2("HF"), "hse06", 0.3),
    "long range": (g2("HF"), "lc_wpbe", 0.3),
    "both ranges": (g2("NH2"), "cam-b3lyp", 0.3),
    "global hybrid on the grid": (g2("H2CO", "def2-tzvp"), "b3lyp", 0.8),
    "both ranges on the grid": (g2("N2", "def2-tzvp"), "cam-b3lyp", 0.5),
    "open hybrid on the grid": (g2("O2", "def2-tzvp"), "pbe0", 1.4),
}


@pytest.mark.parametrize("name", CASES)
def test_energy_and_properties_are_pyscfs(name):
    mol, xc, bound = CASES[name]
    result = scf.run(mol, xc=xc)
    reference = exact(mol, xc, result.density_matrix)
    assert result.converged
    assert_near(result.energy, reference.e_tot, 1e-6 * bound)
    assert_near(result.dipole, reference.dip_moment(verbose=0), 2e-4)
    assert_near(result.homo, np.max(np.array(reference.mo_energy)[reference.mo_occ > 0]), 2e-5)
    assert_near(result.spin_squared, reference.spin_square()[0] if mol.spin else 0, 5e-6)
    assert result.exchange_builds <= 2
    assert (result.exchange_error is not None) == name.endswith("on the grid")


def test_the_parts_are_pyscfs():
    mol = g2("H2O")
    result, reference = scf.run(mol, tolerance=1e-7), exact(mol, conv_tol_grad=1e-7)
    parts, summary = result.energies, reference.scf_summary
    found = [
        parts["kinetic"] + parts["nuclear_attraction"],
        parts["hartree"],
        parts["exchange_correlation"],
    ]
    assert_near(found, [summary["e1"], summary["coul"], summary["exc"]], 5e-4)
    assert_near(parts["nuclear_repulsion"], mol.energy_nuc(), 1e-12)
    assert_near(sum(parts.values()), result.energy, 1e-12)
    orbitals = result.mo_coeff
    assert_near(orbitals.T @ mol.intor("int1e_ovlp") @ orbitals, np.eye(mol.nao), 1e-12)
    assert_near((orbitals * result.mo_occ) @ orbitals.T, result.density_matrix, 1e-12)


def test_finer_sets_come_closer_and_normal_beats_density_fitting():
    mol = g2("H2CO")
    results = [scf.run(mol, aux=aux) for aux in ("coarse", "normal", "fine")]
    reference = exact(mol, start=results[1].density_matrix)
    coarse, normal, fine = (reference.e_tot - result.energy for result in results)
    fitted = dft.RKS(mol, xc="pbe").density_fit().energy_tot(reference.make_rdm1())
    assert coarse > normal > fine > 0
    assert 5 * normal < reference.e_tot - fitted
    assert 0.3 * normal < results[1].fit_error < 3 * normal


def test_moving_turning_and_reordering_change_nothing():
    atoms = molecule("CH3OH")
    energy = scf.run(atoms).energy
    assert_near(scf.run(atoms[[3, 1, 5, 0, 4, 2]]).energy, energy, 1e-8)
    atoms.translate([1e4, -3, 0.1])
    assert_near(scf.run(atoms).energy, energy, 1e-8)
    atoms.center()
    on_fine_grid = scf.run(atoms, grid=6).energy
    atoms.positions = Rotation.random(None, np.random.default_rng(0)).apply(atoms.positions)
    assert_near(scf.run(atoms, grid=6).energy, on_fine_grid, 3e-7)


def test_omega_replaces_libxcs():
    mol = g2("HF")
    result = scf.run(mol, xc="wb97x", omega=0.45)
    assert_near(result.energy, exact(mol, "wb97x", result.density_matrix, omega=0.45).e_tot, 3e-7)
    assert_near(result.energy, result.to_pyscf().energy_tot(), 3e-7)
    assert abs(result.energy - scf.run(mol, xc="wb97x").energy) > 1e-3


def test_vv10_is_included():
    mol = mole("H 0 0 0; H 0 0 0.75", "6-31g")
    result = scf.run(mol, xc="wb97x-v", forces=True)
    reference = exact(mol, "wb97x-v", result.density_matrix)
    assert result.energies["non_local_correlation"] > 1e-3
    assert_near(result.energy, reference.e_tot, 1e-7)
    assert_near(result.forces, -reference.nuc_grad_method().set(grid_response=True).kernel(), 1e-6)


def test_local_exchange_is_approximate_and_says_so():
    mol = g2("H2O")
    local = scf.run(mol, xc="pbe0", exchange="local")
    assert (local.exchange_builds, local.summary()["exchange"]) == (1, "local")
    assert 1e-6 < abs(local.energy - scf.run(mol, xc="pbe0").energy) < 3e-5


def test_threads_and_streaming_change_nothing(monkeypatch):
    mol = g2("H2O")
    energy = scf.run(mol, threads=1).energy
    assert_near(scf.run(mol, threads=3).energy, energy, 1e-10)
    monkeypatch.setattr("scf.tasks.single_point.footprint.Footprint.spare", lambda _: 0.0)
    assert_near(scf.run(mol).energy, energy, 1e-10)
