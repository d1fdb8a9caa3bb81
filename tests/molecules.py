"""Molecules and PySCF references that the tests share."""

import numpy as np
from ase.build import molecule
from pyscf import dft, gto

WATER_XYZ = "3\nwater\nO 0 0 0.1173\nH 0 0.7572 -0.4692\nH 0 -0.7572 -0.4692\n"


def g2(name, basis="def2-svp", rattle=0.0, **options):
    """A molecule of ASE's G2 set, displaced at random by about `rattle` Å to break its symmetry."""
    atoms = molecule(name)
    positions = atoms.positions + rattle * np.random.default_rng(7).normal(size=(len(atoms), 3))
    options.setdefault("spin", round(atoms.get_initial_magnetic_moments().sum()))
    return gto.M(
        atom=list(zip(atoms.symbols, positions, strict=True)), basis=basis, verbose=0, **options
    )


def mole(atoms, basis="def2-svp", **options):
    return gto.M(atom=atoms, basis=basis, verbose=0, **options)


def moved(mol, displacement):
    return mol.set_geom_(mol.atom_coords() + displacement, unit="bohr", inplace=False)


def exact(mol, xc="pbe", start=None, **attributes):
    """PySCF's converged calculation with exact J and K."""
    mean_field = dft.KS(mol, xc=xc).set(conv_tol=1e-10, max_cycle=100, **attributes)
    mean_field.kernel(start)
    assert mean_field.converged
    return mean_field


def allowed(mol):
    """The promised accuracy of an energy: 1 µHa per atom, and at least 10."""
    return 1e-6 * max(mol.natm, 10)


def symmetric(size, seed=0):
    matrix = np.random.default_rng(seed).normal(size=(size, size))
    return matrix + matrix.T


def slope(function, step):
    """The derivative at 0 by central differences of fourth order."""
    near, far = function(step) - function(-step), function(2 * step) - function(-2 * step)
    return (8 * near - far) / (12 * step)


def assert_near(actual, expected, atol):
    np.testing.assert_allclose(actual, expected, atol=atol, rtol=0)
