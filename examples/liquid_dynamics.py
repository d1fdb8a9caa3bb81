"""How do I drive a liquid with one of ASE's integrators? lridft.dynamics is the quicker way."""

import numpy as np
from ase import Atoms, units
from ase.build import molecule
from ase.md.verlet import VelocityVerlet

import lridft

random, edge = np.random.default_rng(0), 4.93  # Å, for 1 g/cm³
box = Atoms(cell=[edge] * 3, pbc=True)
for place in [(0, 0, 0), (0, 1, 1), (1, 0, 1), (1, 1, 0)]:
    water = molecule("H2O")
    water.euler_rotate(*random.uniform(0, 360, 3))
    water.translate(np.multiply(place, edge / 2))
    box += water
spread = np.sqrt(box.get_masses() * units.kB * 300)[:, None]
box.set_momenta(spread * random.normal(size=(len(box), 3)))

# Grid 1 is only quick: its forces are too rough for real work.
box.calc = lridft.Calculator(kpts=(1, 1, 1), tolerance=1e-4, grid=1)
for step, _ in enumerate(VelocityVerlet(box, 0.5 * units.fs).irun(3)):
    print(f"step {step}: {box.get_total_energy():.4f} eV, {box.get_temperature():.0f} K")
