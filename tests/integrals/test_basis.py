"""Building a `Basis`, and what it tells about its functions."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyscf import gto

import integrals
from integrals import Basis, Shell
from tests.integrals.cases import assert_close

SYMBOLS = ["O", "H", "H"]
WATER = np.array([[0, 0, 0.1], [0, 0.76, -0.47], [0.1, -0.76, -0.47]])


def water(basis, unit="angstrom"):
    return gto.M(atom=list(zip(SYMBOLS, WATER, strict=True)), basis=basis, unit=unit)


@pytest.mark.parametrize("name", ["6-31g*", "def2-svp", "cc-pvtz", "def2-universal-jkfit"])
@pytest.mark.parametrize("unit", ["bohr", "angstrom"])
def test_a_named_basis_is_that_of_pyscf(name, unit):
    basis = Basis.from_name(name, SYMBOLS, WATER, unit=unit)
    assert_close(integrals.kinetic(basis), water(name, unit).intor("int1e_kin"))


def test_plain_shells_mean_what_a_basis_file_means():
    rows = np.array([[5.0, 0.2, -0.1], [1.1, 0.5, 0.3], [0.3, 0.4, 0.9]])
    mol = water([[l, *rows.tolist()] for l in range(4)])
    shells = [Shell(l, rows[:, 0], rows[:, 1:]) for l in range(4)]
    assert_close(integrals.coulomb(Basis([shells] * 3, mol.atom_coords())), mol.intor("int2c2e"))


def test_functions_are_normalised():
    shells = [Shell(l, [9.0, 1.5, 0.2], [[0.3, 2], [0.5, -3], [0.4, 1]]) for l in range(9)]
    basis = Basis([shells] * 3, WATER)
    assert_allclose(integrals.overlap(basis).diagonal(), 1, rtol=0, atol=1e-13)


def test_repeated_exponents_and_zero_coefficients_change_nothing():
    plain = Basis([[Shell(1, [0.4, 2.0], [1, 0.5])]] * 3, WATER)
    padded = Basis([[Shell(1, [2.0, 0.4, 0.1, 0.4], [0.5, 0.25, 0, 0.75])]] * 3, WATER)
    assert_close(integrals.coulomb(padded), integrals.coulomb(plain), 1e-14)


def test_slices_and_labels_follow_pyscf():
    mol = water("def2-svp")
    basis = Basis.from_pyscf(mol)
    assert (basis.size, basis.n_atoms, basis.max_l) == (mol.nao, 3, 2)
    assert basis.slices == [slice(*row[2:]) for row in mol.aoslice_by_atom().tolist()]
    theirs = [label.strip() for label in mol.ao_labels()]
    assert basis.labels[:9] + basis.labels[14:] == theirs[:9] + theirs[14:]
    assert basis.labels[9:14] == ["0 O 3d-2", "0 O 3d-1", "0 O 3d+0", "0 O 3d+1", "0 O 3d+2"]


def test_selected_atoms_give_their_block():
    basis = Basis.from_pyscf(water("cc-pvdz"))
    block = integrals.overlap(basis)[basis.slices[2], basis.slices[0]]
    assert_close(integrals.overlap(basis.select([2]), basis.select([0])), block, 1e-14)


def test_atoms_without_functions_take_no_rows():
    shells = [Shell(0, 1.0), Shell(2, 0.7)]
    sparse, bare = Basis([shells, [], shells], WATER), Basis([[]], WATER[0])
    assert_close(integrals.coulomb(sparse), integrals.coulomb(sparse.select([0, 2])), 1e-14)
    assert integrals.overlap(bare, sparse).shape == (0, 12)
    assert integrals.three_index_overlap(sparse.select([0]), sparse, bare).shape == (6, 12, 0)


def test_the_package_loads_neither_pyscf_nor_the_reference():
    script = (
        "import sys, integrals;"
        "integrals.overlap(integrals.Basis([[integrals.Shell(0, 1.0)]], [[0, 0, 0]]));"
        "print(*sys.modules)"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    loaded = set(run.stdout.split())
    assert "integrals.shg" in loaded
    assert not loaded & {"pyscf", "lri", "scf"}
