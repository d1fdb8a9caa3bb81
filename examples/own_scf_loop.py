"""How do I write the SCF loop myself? This is the textbook's, for a closed shell."""

from pathlib import Path

import numpy as np
from scipy.linalg import eigh

import lridft

water = Path(__file__).with_name("water.xyz")
model = lridft.kohn_sham(water, basis="def2-svp", xc="pbe")
overlap = lridft.integrals.overlap(model.mol)
pairs = model.mol.nelectron // 2

density = model.atomic_density()  # of shape (spin, n, n); a closed shell has one spin
for cycle in range(1, 101):
    built = model(density)  # the energy E[D], and the Fock matrix F = dE/dD
    _, orbitals = eigh(built.matrix[0], overlap)  # solve F C = S C ε
    occupied = orbitals[:, :pairs]  # two electrons go into each of the lowest orbitals
    change = 2 * occupied @ occupied.T - density
    largest = np.abs(change).max()
    print(f"{cycle:3} {built.energy:15.9f} {largest:9.1e}")
    if largest < 1e-7:
        break
    density = density + 0.5 * change  # whole steps would overshoot
else:
    raise SystemExit("no convergence")

print(f"this loop  {built.energy:.9f} hartree")
print(f"lridft.run {lridft.run(water, basis='def2-svp', xc='pbe').energy:.9f} hartree")
