"""Small crystals, and the cheap options that most tests run them with."""

import numpy as np
from ase import Atoms
from ase.build import bulk

import scf
from integrals.basis import BOHR_IN_ANGSTROM

MINIMAL = "SZV-MOLOPT-SR-GTH"
GAMMA = 1, 1, 1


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


def silicon():
    return bulk("Si", a=5.43)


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
