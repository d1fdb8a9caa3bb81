"""The memory that a calculation needs."""

from __future__ import annotations

from typing import Any

import numpy as np

from integrals.basis import BOHR_IN_ANGSTROM
from integrals.machinery.threads import thread_count
from lri.recentring import DOMAINS_AT_ONCE
from scf.errors import InputError
from scf.inputs.functionals import Functional
from scf.model.sampling import Sampling
from scf.resources import PROGRAM_BYTES, memory_limit
from scf.response.casida import batch_size
from scf.response.davidson import guesses_for, room_for
from scf.settings import Settings
from scf.solver.mixing import DEPTH
from scf.solver.screened_mixing import HISTORY
from scf.terms.grid.atomic import atomic_grids

_BYTES_PER_POINT = 100
_BYTES_PER_KEPT_POINT = 90  # for each spin: the density and the potential
_BYTES_PER_ATOM = 1.5e6  # the factors that re-centre the fit, and the products of primitives
_BYTES_PER_CRYSTAL_ATOM = 5e6  # the atoms' plane waves, and the fit on the fine grid
_BYTES_PER_WAVE = 100  # in the box of all that correct the fit, whatever the cell holds
_PER_CELL = 1.5  # real matrices in the place of one, as some are complex on the whole mesh
_DOMAIN_FUNCTIONS, _FUNCTIONS_PER_ATOM = 3000, 110  # of the matrix that a thread factorises
_BYTES_PER_THREAD = 60e6  # a batch of pairs, and the functions on a block
_BLOCK_FUNCTIONS = 2000
_DENSE_MATRICES = 4  # beside those of each spin
_OF_TERMS, _OF_SOLVER = 6, 4  # matrices of each spin
_HYBRID_NUMBERS = 120  # coefficients of local exchange, per product of two functions
_HYBRID_NEIGHBOURS = 700
_BYTES_PER_EXCHANGE_ROW = 2e4  # a function of the supercell, on one block of points
_WORK_VECTORS, _KERNEL_MATRICES = 8, 6  # of a response: for each root, and for each change


class Footprint:
    """An estimate in bytes: of what is `shared`, and of what each thread has `per_thread`.

    `states` are those of a response.
    """

    def __init__(
        self,
        mol: Any,
        functional: Functional,
        settings: Settings,
        spins: int,
        sampling: Sampling | None = None,
        states: int = 0,
    ) -> None:
        n, self._limit = mol.nao_nr(), memory_limit(settings.memory)
        cells, kpoints = (sampling.supercell.size, sampling.count) if sampling else (1, 1)
        square = 8.0 * float(n) ** 2
        blocks, at_k = square * (1 if cells == 1 else _PER_CELL * cells), square * (1 + (cells > 1))
        matrices, per_point = _DENSE_MATRICES + spins * _OF_TERMS, _BYTES_PER_POINT
        if settings.accelerate and n <= settings.thresholds.single_precision_up_to:
            matrices, per_point = matrices + 4 * spins, per_point + spins * _BYTES_PER_KEPT_POINT
        history = 0.8 * HISTORY if sampling and settings.smearing else 0.6 * DEPTH
        shared = PROGRAM_BYTES + matrices * blocks + spins * (_OF_SOLVER + history) * at_k * kpoints
        shared += per_point * sum(len(volumes) for _, volumes in atomic_grids(mol, settings.grid))
        shared += _BYTES_PER_ATOM * mol.natm
        per_thread = _BYTES_PER_THREAD + spins * 8.0 * min(cells * n, _BLOCK_FUNCTIONS) ** 2
        if functional.is_hybrid:
            shared += (3 + 7 * spins) * square * cells
            rows = square * (cells > 1) or 8.0 * n * min(n, _BLOCK_FUNCTIONS)
            per_thread += spins * cells * (2 * rows + _BYTES_PER_EXCHANGE_ROW * n)
        if settings.exchange == "local":
            shared += 3 * 8.0 * _HYBRID_NUMBERS * n * min(n, _HYBRID_NEIGHBOURS)
            per_thread += square
        if states := max(states, 3 * settings.polarizability, settings.stability):
            pairs = spins * (occupied := mol.nelectron / 2) * max(n - occupied, 0)
            vectors = 3 * min(room_for(states), pairs) + _WORK_VECTORS * guesses_for(states)
            batch = batch_size(spins, n) * spins * square
            shared += 8.0 * vectors * pairs + (_KERNEL_MATRICES + 1) * batch
        self._what = f"{mol.natm} atoms with {n} functions"
        self._per_domain, self._domains = (
            0.0,
            min(-(-mol.natm // settings.thresholds.shift_domain_atoms), DOMAINS_AT_ONCE),
        )
        if sampling:
            lattice = sampling.supercell.lattice
            waves = (
                np.linalg.norm(lattice.vectors, axis=1)
                * settings.thresholds.residual_cutoff
                / np.pi
            )
            shared += _BYTES_PER_CRYSTAL_ATOM * mol.natm + _BYTES_PER_WAVE * waves.prod()
            self._what += f" and {sampling.mesh.size} k-points" * (cells > 1)
            self._what += (
                f" in a cell of {lattice.volume * BOHR_IN_ANGSTROM**3:,.0f} cubic angstrom"
            )
        else:
            shared += (
                mol.natm * square * bool(mol._pseudo)
            )  # PySCF holds each ion's integrals apart
            self._per_domain = 14.0 * min(_DOMAIN_FUNCTIONS, _FUNCTIONS_PER_ATOM * mol.natm) ** 2
        self._what += f" and a response for {states} vectors" * (states > 0)
        self.shared, self.per_thread = shared, per_thread

    def on(self, threads: int) -> float:
        """That of so many threads."""
        return (
            self.shared + threads * self.per_thread + min(threads, self._domains) * self._per_domain
        )

    def most_threads(self) -> int:
        """How many of those in use have room. Refuses what cannot run even on one."""
        if (needed := self.on(1)) > self._limit:
            raise InputError(
                f"{self._what} need about {needed / 1e9:.2f} GB of memory, but the limit is "
                f"{self._limit / 1e9:.2f} GB (--memory)"
            )
        return max(count for count in range(1, thread_count() + 1) if self.on(count) <= self._limit)

    def spare(self) -> float:
        """The bytes left for pair fits once all else has room."""
        return self._limit - self.on(self.most_threads())
