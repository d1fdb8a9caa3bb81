"""How do I use lridft from ASE?"""

from ase.build import molecule
from ase.optimize import BFGS

import lridft

atoms = molecule("CO")
atoms.calc = lridft.Calculator(basis="def2-svp", xc="pbe")
BFGS(atoms).run(fmax=0.01)
print(f"bond {atoms.get_distance(0, 1):.4f} Å, energy {atoms.get_potential_energy():.4f} eV")
