"""Dynamics of a liquid at constant energy: the time of a step beside CP2K's, and the drift.

Steps are of 0.5 fs, from 300 K, with PBE/DZVP-MOLOPT-SR at Γ. The first three steps are not timed,
as both programs extrapolate their start from those before.
"""

import argparse
import time

import numpy as np
from ase import units
from ase.io import read
from ase.md.verlet import VelocityVerlet

import lridft
from benchmarks import cp2k
from benchmarks.harness import machine, print_table

STEP = 0.5  # fs
_UNTIMED = 3
_FOR_A_DRIFT = 50  # steps; over fewer, the slope is that of one vibration


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="a periodic box, such as those in CP2K's benchmarks/QS")
    parser.add_argument("--steps", type=int, default=5)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--alone", action="store_true", help="without CP2K")
    arguments = parser.parse_args()
    atoms, energies, clock = read(arguments.file), [], []
    start = atoms.copy()
    spread = np.sqrt(atoms.get_masses() * units.kB * 300)[:, None]
    atoms.set_momenta(spread * np.random.default_rng(0).normal(size=(len(atoms), 3)))
    atoms.calc = lridft.Calculator(kpts=cp2k.GAMMA, tolerance=1e-4, threads=arguments.threads)

    def rows() -> object:
        for step, _ in enumerate(VelocityVerlet(atoms, STEP * units.fs).irun(arguments.steps)):
            energies.append(atoms.get_total_energy() / units.Hartree)
            clock.append(time.perf_counter())
            result = atoms.calc.result
            found = f"{energies[-1]:.7f}", f"{result.energy:.7f}", atoms.get_temperature()
            yield step, *found, len(result.history), result.timings["total"]

    print_table(machine(), ["step", "total", "potential", "K", "cycles", "s"], rows())
    per_atom, picoseconds = (
        1e6 * np.array(energies) / len(atoms),
        STEP * np.arange(len(clock)) / 1e3,
    )
    line = np.polynomial.Polynomial.fit(picoseconds, per_atom, 1)
    drift, scatter = line.deriv()(0), np.std(per_atom - line(picoseconds))
    print()
    if arguments.steps >= _FOR_A_DRIFT:
        print(
            f"The energy drifts by {drift:+.1f} µHa per atom and ps, and scatters by {scatter:.2f}."
        )
    print(f"A step takes {(seconds := np.diff(clock)[_UNTIMED:].mean()):.1f} s.")
    if not arguments.alone:
        peer = cp2k.run(cp2k.input_for(start, steps=arguments.steps), arguments.threads)
        theirs = np.mean(peer.steps[_UNTIMED:]) if isinstance(peer, cp2k.Outcome) else exit(peer)
        print(f"CP2K takes {theirs:.1f} s, a ratio of {theirs / seconds:.1f}.")


if __name__ == "__main__":
    main()
