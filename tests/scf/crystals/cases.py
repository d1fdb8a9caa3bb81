"""Small crystals, and the cheap options that most tests run them with."""

import json
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.build import bulk

import scf
from integrals.basis import BOHR_IN_ANGSTROM
from scf.tasks.bands.hamiltonian import Hamiltonian
from tests.molecules import assert_near, symmetric

MINIMAL = "SZV-MOLOPT-SR-GTH"
GAMMA = 1, 1, 1
PYSCF = json.loads(Path(__file__).with_name("pyscf.json").read_text(encoding="utf-8"))


def run(atoms, kpoints=(2, 2, 2), **options):
    return scf.run(atoms, kpoints=kpoints, **{"basis": MINIMAL} | options)


def strained(atoms, strain):
    atoms = atoms.copy()
    atoms.set_cell(atoms.cell[:] @ (np.eye(3) + strain), scale_atoms=True)
    return atoms


def displaced(atoms, in_bohr):
    atoms = atoms.copy()
    atoms.positions += np.asarray(in_bohr) * BOHR_IN_ANGSTROM
    return atoms


def distorted(atoms, seed=0):
    """Without any symmetry but that of its own lattice."""
    random = np.random.default_rng(seed)
    moved = displaced(atoms, 0.08 * random.normal(size=(len(atoms), 3)))
    return strained(moved, 0.015 * random.normal(size=(3, 3)))


def with_vectors(atoms, matrix):
    """The same crystal, described by these whole-number combinations of its cell vectors."""
    atoms = atoms.copy()
    atoms.set_cell(np.array(matrix) @ atoms.cell[:])
    return atoms


def direction_for(atoms):
    """A move of the atoms, and a strain that leaves the vectors across a vacuum alone."""
    move = np.random.default_rng(1).normal(size=(len(atoms), 3))
    return move, 0.3 * symmetric(3) * np.outer(atoms.pbc, atoms.pbc)


def bands_at(result, fractions):
    waves = 2 * np.pi * np.asarray(fractions) @ np.linalg.inv(result.cell).T
    return Hamiltonian(result, np.arange(result.mol.natm))(waves)[0]


def assert_bands(result, fractions, at_gamma, elsewhere, atol):
    """Each program has its own zero, so both count from the highest filled level at Γ."""
    found = bands_at(result, [[0, 0, 0], *fractions])[0, :, :8]
    assert_near(found[0], result.mo_energy[0, :8], 1e-6)
    assert_near(found - found[0, 3], np.vstack([at_gamma, elsewhere]) - at_gamma[3], atol)


def silicon(a=5.43):
    return bulk("Si", a=a)


def lithium_hydride():
    return bulk("LiH", "rocksalt", a=4.08)


def aluminium():
    return bulk("Al", a=4.05)


def hydrogen_atoms(moment=1.0):
    """So far apart that they are magnetic."""
    return Atoms("H", cell=[3.0, 3.1, 3.3], pbc=True, magmoms=[moment])


def polar_slab(height=15.0):
    return Atoms("HF", [[0, 0, -0.4], [0.2, 0.1, 0.5]], cell=[4, 4.2, height], pbc=[1, 1, 0])


def wire(width=14.0):
    return Atoms("H2", [[0, 0, 0], [0.2, 0, 0.8]], cell=[width, width, 2.2], pbc=[0, 0, 1])


def volume(result):
    return abs(np.linalg.det(result.cell))
