"""The memory that a calculation needs."""

from __future__ import annotations

from typing import Any

from integrals.machinery.threads import thread_count
from scf.errors import InputError
from scf.inputs.cell import crystal_of
from scf.inputs.functionals import Functional
from scf.resources.memory import PROGRAM_BYTES, memory_limit
from scf.response.casida import batch_size
from scf.response.davidson import guesses_for, room_for
from scf.settings import Settings
from scf.solver.mixing import DEPTH
from scf.terms.grid.atomic import atomic_grids

_BYTES_PER_POINT = 100
_BYTES_PER_KEPT_POINT = 90  # for each spin: the density and the potential
_BYTES_PER_ATOM = 1.5e6  # the factors that re-centre the fit, and the products of primitives
_BYTES_PER_CRYSTAL_ATOM = 5e6  # plane waves, and the fit on the fine grid
_PER_KPOINT = 1.5  # real matrices in the place of one, as some are complex on the whole mesh
_DOMAIN_FUNCTIONS, _FUNCTIONS_PER_ATOM = 3000, 110  # of the matrix that a thread factorises
_DENSE_MATRICES = 4  # beside those of each spin
_HYBRID_NUMBERS = 120  # coefficients of local exchange, per product of two functions
_HYBRID_NEIGHBOURS = 700
_BYTES_PER_EXCHANGE_ROW = 2e4  # a function of the supercell, on one block of points
_WORK_VECTORS, _KERNEL_MATRICES = 8, 6  # of a response: for each root, and for each change


def spare_memory(
    mol: Any,
    functional: Functional,
    settings: Settings,
    spins: int,
    cells: int = 1,
    states: int = 0,
) -> float:
    """The bytes left for pair fits once all else has room. Refuses what cannot run at all."""
    n, limit = mol.nao_nr(), memory_limit(settings.memory)
    matrices = _DENSE_MATRICES + spins * (0.6 * DEPTH + 10 + thread_count())
    per_point = _BYTES_PER_POINT
    if settings.accelerate and n <= settings.thresholds.single_precision_up_to:
        matrices, per_point = matrices + 4 * spins, per_point + spins * _BYTES_PER_KEPT_POINT
    needed = PROGRAM_BYTES + 8.0 * matrices * float(n) ** 2 * (
        cells if cells == 1 else _PER_KPOINT * cells
    )
    needed += per_point * sum(len(volumes) for _, volumes in atomic_grids(mol, settings.grid))
    domain = min(_DOMAIN_FUNCTIONS, _FUNCTIONS_PER_ATOM * mol.natm)
    needed += _BYTES_PER_ATOM * mol.natm + 3 * 8.0 * domain**2 * thread_count()
    if functional.is_hybrid:
        needed += 8.0 * (3 + spins * (7 + thread_count())) * float(n) ** 2 * cells
        needed += _BYTES_PER_EXCHANGE_ROW * (cells > 1) * spins * cells * n * thread_count()
    if settings.exchange == "local":
        needed += 3 * 8.0 * _HYBRID_NUMBERS * n * min(n, _HYBRID_NEIGHBOURS)
    if states := max(states, 3 * settings.polarizability, settings.stability):
        pairs = spins * (occupied := mol.nelectron / 2) * max(n - occupied, 0)
        vectors = 3 * min(room_for(states), pairs) + _WORK_VECTORS * guesses_for(states)
        matrices = batch_size(spins, n) * spins * (_KERNEL_MATRICES + thread_count())
        needed += 8.0 * (vectors * pairs + matrices * float(n) ** 2)
    if crystal_of(mol):
        needed += _BYTES_PER_CRYSTAL_ATOM * mol.natm
    elif mol._pseudo:
        needed += 8.0 * mol.natm * float(n) ** 2  # PySCF holds the integrals of each ion apart
    if needed > limit:
        mesh = f" and {cells} k-points" * (cells > 1)
        mesh += f" and a response for {states} vectors" * (states > 0)
        raise InputError(
            f"{mol.natm} atoms with {n} functions{mesh} need about {needed / 1e9:.2f} GB of "
            f"memory, but the limit is {limit / 1e9:.2f} GB (--memory)"
        )
    return limit - needed
