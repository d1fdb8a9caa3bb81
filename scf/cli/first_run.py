"""Halving the first run: a second process compiles the kernels from the other end of the list.

Each finds what the other has finished in the folder of compiled kernels.
"""

from __future__ import annotations

import gc
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress


@contextmanager
def compiling_ahead(wanted: bool) -> Iterator[None]:
    """Let the second process run beside this block, if the first kernel has yet to be compiled."""
    from integrals.compiled.kernel_cache import is_awaited
    from integrals.machinery.threads import thread_count
    from integrals.shg.two_centre import _two_centre

    process, quiet = None, subprocess.DEVNULL
    if wanted and thread_count() > 1 and is_awaited(_two_centre):
        with suppress(OSError):
            command = [sys.executable, "-P", "-m", __name__]  # -P: import nothing from this folder
            process = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
    try:
        yield
    finally:
        if process:
            process.kill()
            process.wait()


def _compile_backwards() -> None:
    """Call the kernels of a calculation on a toy, the last ones first."""
    gc.set_threshold(200_000)  # as in the command
    import numpy as np
    from pyscf import gto

    import integrals
    from integrals.potential import ThreeCentreCoulomb
    from lri.fields import Fields
    from scf.inputs.functionals import parse_functional
    from scf.terms.accelerator import Accelerator
    from scf.terms.grid import MolecularGrid
    from scf.terms.on_grid import OnGrid
    from scf.terms.xc import ExchangeCorrelation

    mol = gto.M(atom="He", basis={"He": [[0, [1.0, 1.0]]]}, cart=False)
    basis, density = integrals.Basis.from_pyscf(mol), np.ones((1, 1, 1))
    integrals.multipole(basis, order=1)
    grid, fields = MolecularGrid(mol, basis, 0, 0.0), Fields(basis)
    term = OnGrid(grid, [ExchangeCorrelation(parse_functional("pbe"))], 1.0)
    accelerator = Accelerator()
    term(density, accelerator)
    term(0.5 * density, accelerator)
    points = grid.blocks[0].points
    values = fields.evaluate(fields.amplitudes(np.ones(1)), points)
    fields.accumulate(values.copy(), points, np.zeros(fields.size))
    products = ThreeCentreCoulomb(basis)
    products.project(basis, density[0])
    products.matrix(basis, np.ones(1))
    integrals.three_index_overlap(basis, basis, basis)


if __name__ == "__main__":
    _compile_backwards()
