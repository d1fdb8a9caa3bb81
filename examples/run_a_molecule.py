"""What is the energy of my molecule, and how far is it from PySCF's with exact integrals?"""

from pathlib import Path

import lridft

result = lridft.run(Path(__file__).with_name("water.xyz"), basis="def2-svp", xc="pbe", forces=True)
print(f"energy {result.energy:.8f} hartree after {len(result.history)} cycles")
print(f"dipole {result.dipole.round(4)} debye")
print(f"forces in hartree/bohr:\n{result.forces.round(6)}")

exact = result.to_pyscf().energy_tot(result.density_matrix)
print(f"PySCF gives {exact:.8f} for this density: {1e6 * (result.energy - exact):+.1f} µHa")
