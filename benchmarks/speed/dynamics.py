"""Dynamics at constant energy with its defaults: the time of a step beside CP2K's, and the errors.

Steps are of 0.5 fs, from 300 K, with PBE/DZVP-MOLOPT-SR. The first three steps are not timed, as
both programs extrapolate their start from those before.
"""

import argparse
import time

import numpy as np
from ase.io import read

import lridft
from benchmarks import cp2k
from benchmarks.harness import machine

_UNTIMED = 3
_FOR_A_DRIFT = 500  # steps; over fewer, the slope is that of the vibrations


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="a periodic box, such as those in CP2K's benchmarks/QS")
    parser.add_argument("--steps", type=int, default=7)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--kpoints", type=int, nargs=3, default=cp2k.GAMMA)
    parser.add_argument("--smearing", type=float, default=0.0)
    parser.add_argument("--local-fit", action="store_true", help="CP2K's LRIGPW, not its GPW")
    parser.add_argument("--forces", action="store_true", help="their error against --grid 5")
    parser.add_argument("--alone", action="store_true", help="without CP2K")
    given = parser.parse_args()
    atoms, mesh, clock = read(given.file), tuple(given.kpoints), []
    options = {"kpoints": mesh, "smearing": given.smearing, "threads": given.threads}
    found = lridft.dynamics(
        atoms, given.steps, callback=lambda *_: clock.append(time.perf_counter()), **options
    )
    seconds = np.diff(clock)
    print(machine(), "\n\nThe steps take", *seconds[:20].round(1), "s.")
    if given.steps >= _FOR_A_DRIFT:
        picoseconds = np.array([step.time / 1e3 for step in found.steps])
        per_atom = np.array([1e6 * step.conserved_energy / len(atoms) for step in found.steps])
        line = np.polynomial.Polynomial.fit(picoseconds, per_atom, 1)
        drift, scatter = line.deriv()(0), np.std(per_atom - line(picoseconds))
        print(f"The drift is {drift:+.1f} µHa per atom and ps, and the scatter {scatter:.1f}.")
    if given.forces:
        error = found.result.forces - lridft.run(found.atoms, grid=5, forces=True, **options).forces
        print(f"The rms error of the last forces is {np.sqrt(np.mean(error**2)):.1e} hartree/bohr.")
    if not given.alone:
        method = {"smearing": given.smearing, "local_fit": given.local_fit, "steps": given.steps}
        peer = cp2k.run(cp2k.input_for(atoms, mesh, **method), given.threads)
        theirs = np.mean(peer.steps[_UNTIMED:]) if isinstance(peer, cp2k.Outcome) else exit(peer)
        ours = seconds[_UNTIMED:].mean()
        print(
            f"A step takes {ours:.2f} s and CP2K's {theirs:.2f} s: a ratio of {theirs / ours:.1f}."
        )


if __name__ == "__main__":
    main()
