"""Core potentials on spheres against PySCF's integrals, and the 3c methods against PySCF."""

import numpy as np
import pytest
from ase import Atoms

import lridft
from integrals import Basis
from integrals.machinery.ranks import ALONE
from scf.inputs import build_molecule
from scf.terms.ecp import CorePotentials
from tests.molecules import assert_near, g2, moved, symmetric


@pytest.mark.parametrize(
    ("formula", "length", "basis"),
    [
        ("CHF", 1.1, "vdzp"),
        ("SiHCl", 1.5, "vdzp"),
        ("FeCN", 1.8, "vdzp"),
        ("ICH", 2.1, "def2-tzvpd"),
        ("CeOH", 1.8, "def2-svp"),
        ("AuClH", 2.2, "lanl2dz"),
        ("NOH", 1.0, {"N": "ccecp-cc-pvtz", "O": "cc-pvdz", "H": "cc-pvdz"}),
    ],
)
def test_spheres_give_pyscfs_integrals(formula, length, basis):
    places = length * np.array([[0, 0, 0], [0.6, 0, 0.8], [-0.9, 0.6, -0.3]])
    mol = build_molecule(Atoms(formula, places), basis=basis)
    ours, theirs = (CorePotentials(mol, Basis.from_pyscf(mol), ALONE, own) for own in (True, False))
    assert_near(ours.matrix(), mol.intor("ECPscalar"), 2e-8)
    assert_near(ours.gradient(symmetric(mol.nao)), theirs.gradient(symmetric(mol.nao)), 2e-6)


@pytest.mark.parametrize(
    ("xc", "energy"),  # PySCF 2.15.1 with pyscf-dispersion: dft3c(xc), or b97-d with d3bj:b97d
    [
        ("r2scan-3c", -76.4182986),
        ("b97-3c", -76.3976039),
        ("ωB97X-3c", -17.2709132),
        ("B97-D3(BJ)", -76.3194699),
    ],
)
def test_a_composite_method_is_pyscfs_and_has_its_forces(xc, energy, water_file, caplog):
    result = lridft.run(water_file, xc=xc, forces=True, tolerance=1e-6)
    assert_near(result.energy, energy, 1e-5)
    way = np.random.default_rng(0).normal(size=(3, 3)) * 5e-4
    behind, ahead = (lridft.run(moved(result.mol, s * way), xc=xc, restart=result) for s in (-1, 1))
    assert_near((behind.energy - ahead.energy) / 2e-3, np.vdot(result.forces, way) / 1e-3, 2e-6)
    assert not caplog.records


def test_a_basis_that_contradicts_the_method_is_named(water_file, caplog):
    assert lridft.run(water_file, xc="b97-3c", basis="sto-3g").mol.nao == 7
    assert lridft.run(g2("H2", "sto-3g"), xc="r2scan-3c").mol.nao == 2
    assert ["def2-mTZVP" in own.getMessage() for own in caplog.records] == [True, True]
