"""Shortening the first run: two more processes compile the kernels that are needed last.

Each finds what the others have finished in the folder of compiled kernels.
"""

from __future__ import annotations

import gc
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress


@contextmanager
def compiling_ahead(wanted: bool) -> Iterator[None]:
    """Let them run beside this block, if the first kernel has yet to be compiled."""
    from integrals.compiled.kernel_cache import is_awaited
    from integrals.machinery.threads import thread_count
    from integrals.shg.two_centre import _two_centre

    processes, quiet = [], subprocess.DEVNULL
    is_first = wanted and thread_count() > 1 and is_awaited(_two_centre)
    for precision in ("double", "single") if is_first else ():
        with suppress(OSError):
            command = [sys.executable, "-P", "-m", __name__, precision]  # -P: no import from here
            processes.append(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet))
    try:
        yield
    finally:
        for process in processes:
            process.kill()
            process.wait()


def _compile(is_single: bool) -> None:
    """Call the pass over a grid on a toy in one precision, and then the last kernels."""
    gc.set_threshold(200_000)  # as in the command
    import numpy as np
    from pyscf import gto

    import integrals
    from integrals.potential import ThreeCentreCoulomb
    from lri.fields import Fields
    from scf.terms.grid import MolecularGrid
    from scf.terms.on_grid import GridDensity

    mol = gto.M(atom="He", basis={"He": [[0, [1.0, 1.0]]]}, cart=False)
    basis, density = integrals.Basis.from_pyscf(mol), np.ones((1, 1, 1))
    grid, fields = MolecularGrid(mol, basis, 0, 0.0), Fields(basis)
    _ = GridDensity(grid, 1, density, density if is_single else None).everywhere
    if is_single:
        integrals.multipole(basis, order=1)
        return
    points = grid.blocks[0].points
    values = fields.evaluate(fields.amplitudes(np.ones(1)), points)
    fields.accumulate(values.copy(), points, np.zeros(fields.size))
    products = ThreeCentreCoulomb(basis)
    products.project(basis, density[0])


if __name__ == "__main__":
    _compile(sys.argv[1] == "single")
