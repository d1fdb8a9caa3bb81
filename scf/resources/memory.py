"""The memory that there is, and the memory that a calculation needs."""

from __future__ import annotations

import contextlib
import os
from pathlib import Path
from typing import Any

from integrals.compiled.threads import thread_count
from scf.errors import InputError
from scf.functional import Functional
from scf.grid.blocks import atomic_grids
from scf.settings import Settings, parse_size
from scf.solver.mixing import DEPTH

PROGRAM_BYTES = 450e6
"""What the process holds before it computes anything."""

_BYTES_PER_POINT = 150
_BYTES_PER_ATOM = 2e6  # the factors that re-centre the fit, and the products of primitives
_DOMAIN_FUNCTIONS, _FUNCTIONS_PER_ATOM = 3000, 110  # of the matrix that a thread factorises
_DENSE_MATRICES = 18  # beside those of each spin
_HYBRID_NUMBERS = 120  # coefficients of local exchange, per product of two functions
_HYBRID_NEIGHBOURS = 700


def memory_limit(memory: float | str | None) -> float:
    """The bytes that `memory` names, or else those that the machine and its cgroups allow."""
    if memory is not None:
        return parse_size(memory)
    limits = [float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))]
    for file in _cgroup_files():
        with contextlib.suppress(OSError, ValueError):  # absent, or "max"
            limits.append(float(file.read_text()))
    return min(limits)


def spare_memory(mol: Any, functional: Functional, settings: Settings, spins: int) -> float:
    """The bytes left for pair fits once all else has room. Refuses what cannot run at all."""
    n, limit = mol.nao_nr(), memory_limit(settings.memory)
    matrices = _DENSE_MATRICES + spins * (3 * DEPTH + 14 + thread_count())
    needed = PROGRAM_BYTES + 8.0 * matrices * float(n) ** 2
    needed += _BYTES_PER_POINT * sum(
        len(volumes) for _, volumes in atomic_grids(mol, settings.grid)
    )
    domain = min(_DOMAIN_FUNCTIONS, _FUNCTIONS_PER_ATOM * mol.natm)
    needed += _BYTES_PER_ATOM * mol.natm + 3 * 8.0 * domain**2 * thread_count()
    if functional.is_hybrid:
        needed += 3 * 8.0 * _HYBRID_NUMBERS * n * min(n, _HYBRID_NEIGHBOURS)
    if mol._pseudo:
        needed += 8.0 * mol.natm * float(n) ** 2  # PySCF holds the integrals of each ion apart
    if needed > limit:
        raise InputError(
            f"{mol.natm} atoms with {n} functions need about {needed / 1e9:.2f} GB of memory, "
            f"but the limit is {limit / 1e9:.2f} GB (--memory)"
        )
    return limit - needed


def _cgroup_files() -> list[Path]:
    """The limit files of this process's cgroup and all above it, in versions 2 and 1."""
    root, files = Path("/sys/fs/cgroup"), []
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            own = Path(line.split(":", 2)[-1].lstrip("/"))
            for group in (own, *own.parents):
                files += [
                    root / group / "memory.max",
                    root / "memory" / group / "memory.limit_in_bytes",
                ]
    return files
