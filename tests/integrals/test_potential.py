"""Potential matrices of spherical charges, and the harmonics that they stand on."""

import math

import numpy as np
import pytest
from pyscf import df, gto
from scipy.spatial.transform import Rotation

from integrals import Basis
from integrals.harmonics import harmonics_at, rotation_matrices, shell_of
from integrals.potential import SphericalCharge, SphericalPotential, ThreeCentreCoulomb
from tests.molecules import assert_near, g2, mole, moved, slope, symmetric

CLOUD = SphericalCharge((0.2, 1.5, 40.0), (0.5, -0.25, 2.0))


@pytest.mark.parametrize(
    "basis", ["6-31g*", "cc-pvqz", [[l, [0.4 + 0.1 * l, 1.0]] for l in range(7)]]
)
def test_point_charges_give_the_nuclear_attraction(basis):
    mol = g2("H2O", basis, rattle=0.1)
    nuclei = [SphericalCharge((math.inf,), (-float(z),)) for z in mol.atom_charges()]
    assert_near(
        SphericalPotential(Basis.from_pyscf(mol)).matrix(nuclei), mol.intor("int1e_nuc"), 1e-10
    )


def test_gaussian_charges_near_and_far_give_three_centre_integrals():
    mol = mole([("H", (0.3 * i * i, i % 2, 0.9 * i)) for i in range(11)], spin=1)
    expected = sum(
        charge
        * df.incore.aux_e2(mol, gto.fakemol_for_charges(mol.atom_coords(), alpha)).sum(axis=2)
        for alpha, charge in zip(*CLOUD, strict=True)
    )
    assert_near(SphericalPotential(Basis.from_pyscf(mol)).matrix([CLOUD] * 11), expected, 1e-11)


def test_the_gradient_is_that_of_the_matrix():
    mol = g2("H2O", "def2-tzvp", rattle=0.1)
    density, direction = symmetric(mol.nao), symmetric(3, seed=1)
    charges = [CLOUD, SphericalCharge((), ()), SphericalCharge((math.inf,), (1.0,))]

    def energy(step):
        basis = Basis.from_pyscf(moved(mol, step * direction))
        return np.vdot(density, SphericalPotential(basis).matrix(charges))

    gradient = SphericalPotential(Basis.from_pyscf(mol)).gradient(charges, density)
    assert_near(np.vdot(gradient, direction), slope(energy, 2e-4), 1e-7)


def random_sets(seed, top, top_source):
    """Two contracted sets on four atoms, of which one is far from the others."""
    random = np.random.default_rng(seed)
    places = random.normal(size=(4, 3)) + np.outer([0, 0, 0, 1], [9, 2, 3])

    def shells(top):
        exponents = np.exp(random.uniform(-2, 3, (top + 1, 2)))
        return [[l, [a, 1.0], [b, random.uniform(0.2, 1)]] for l, (a, b) in enumerate(exponents)]

    atoms = list(zip(["He", "He", "Ne", "He"], places, strict=True))
    return [mole(atoms, {"He": shells(l // 2), "Ne": shells(l)}) for l in (top, top_source)]


@pytest.mark.parametrize(("top", "top_source"), [(0, 3), (1, 8), (2, 5), (4, 2), (6, 6)])
def test_contracted_three_centre_integrals_are_libcints(top, top_source):
    mol, sources = random_sets(top, top, top_source)
    expected, functions = df.incore.aux_e2(mol, sources), Basis.from_pyscf(sources)
    density, coefficients = symmetric(mol.nao), symmetric(sources.nao)[0]
    ours = ThreeCentreCoulomb(Basis.from_pyscf(mol))
    assert_near(ours.matrix(functions, coefficients), expected @ coefficients, 1e-9)
    assert_near(ours.project(functions, density), np.tensordot(density, expected), 1e-9)


def test_the_gradient_holds_for_sources_of_any_l():
    mol, sources = random_sets(7, 3, 6)
    density, coefficients = symmetric(mol.nao), symmetric(sources.nao)[0]
    direction = symmetric(4, seed=1)[:, :3]

    def energy(step):
        values = df.incore.aux_e2(*(moved(own, step * direction) for own in (mol, sources)))
        return np.tensordot(density, values) @ coefficients

    ours = ThreeCentreCoulomb(Basis.from_pyscf(mol))
    gradient = ours.gradient(Basis.from_pyscf(sources), coefficients, density)
    assert_near(np.vdot(gradient, direction), slope(energy, 2e-4), 1e-7)


def test_rotation_matrices_rotate_the_harmonics():
    frames = Rotation.random(3, np.random.default_rng(0)).as_matrix()
    points = np.random.default_rng(1).uniform(-0.6, 0.6, (20, 3))
    for l, matrices in enumerate(rotation_matrices(8, frames)):
        for frame, matrix in zip(frames, matrices, strict=True):
            turned = harmonics_at(8, points @ frame.T)[shell_of(l)]
            assert_near(matrix @ harmonics_at(8, points)[shell_of(l)], turned, 1e-13)
