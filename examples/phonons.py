"""How do I get phonons? A supercell gives them exactly at its own wave vectors, here Γ and L."""

import tempfile

import numpy as np
from ase import units
from ase.build import bulk
from ase.phonons import Phonons

import lridft

# These settings are only quick. Take the default basis and grid, and a larger supercell.
calculator = lridft.Calculator(kpts=(2, 3, 3), basis="SZV-MOLOPT-SR-GTH", grid=0)
with tempfile.TemporaryDirectory() as folder:
    phonons = Phonons(bulk("Si", a=5.43), calculator, supercell=(2, 1, 1), name=folder)
    phonons.run()
    phonons.read(acoustic=True)
for name, point in {"Gamma": (0, 0, 0), "L": (0.5, 0, 0)}.items():
    energies = phonons.band_structure(np.array([point]), verbose=False)[0]
    print(name, *(f"{abs(energy) / units.invcm:5.0f}" for energy in energies), "cm-1")
