"""Can a minimal basis adapt to its molecule? The integrals (a|r_a^2n|b) keep it compact.

Each atom takes the lowest orbitals of its own block of the Fock matrix, in a confining potential
c·r⁴. That block feels the neighbours, so the orbitals come out polarised along the bonds.
"""

from pathlib import Path

import numpy as np
from scipy.linalg import block_diag, eigh

import lridft

water = Path(__file__).with_name("water.xyz")
full, model = lridft.run(water, basis="def2-svp"), lridft.kohn_sham(water, basis="def2-svp")
basis, fock = (
    lridft.integrals.Basis.from_pyscf(full.mol),
    model(full.density_matrix[None]).matrix[0],
)
overlap, r4 = lridft.integrals.overlap(basis), lridft.integrals.radial_moment(basis, n=2)
sizes = [{"H": 1, "O": 5}[symbol] for symbol in basis.symbols]


def energy(confinement):
    """That of an SCF in the adapted functions, which are the columns of `small`."""
    blocks = [eigh((fock + confinement * r4)[on, on], overlap[on, on])[1] for on in basis.slices]
    small = block_diag(*(block[:, :size] for block, size in zip(blocks, sizes, strict=True)))
    density = full.density_matrix[None]
    for _ in range(100):
        built = model(density)
        orbitals = small @ eigh(small.T @ built.matrix[0] @ small, small.T @ overlap @ small)[1]
        change = 2 * orbitals[:, :5] @ orbitals[:, :5].T - density
        if np.abs(change).max() < 1e-5:
            return built.energy
        density = density + 0.6 * change
    raise SystemExit("no convergence")


print(f"{'def2-SVP':<28}{basis.size:3} functions {full.energy:12.5f} hartree")
print(
    f"{'MINI':<28}{sum(sizes):3} functions {lridft.run(water, basis='mini').energy:12.5f} hartree"
)
for c in (0.0, 0.001, 0.01):
    print(f"{f'adapted, with c = {c}':<28}{sum(sizes):3} functions {energy(c):12.5f} hartree")
