"""The memory that there is."""

from __future__ import annotations

import contextlib
import os
from pathlib import Path

from scf.settings import parse_size

PROGRAM_BYTES = 450e6
"""What the process holds before it computes anything."""


def memory_limit(memory: float | str | None) -> float:
    """The bytes that `memory` names, or else those that the machine and its cgroups allow."""
    if memory is not None:
        return parse_size(memory)
    limits = [float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))]
    for file in _cgroup_files():
        with contextlib.suppress(OSError, ValueError):  # absent, or "max"
            limits.append(float(file.read_text()))
    return min(limits)


def _cgroup_files() -> list[Path]:
    """The limit files of this process's cgroup and all above it, in versions 2 and 1."""
    root, files = Path("/sys/fs/cgroup"), []
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            innermost = Path(line.split(":", 2)[-1].lstrip("/"))
            for group in (innermost, *innermost.parents):
                files += [
                    root / group / "memory.max",
                    root / "memory" / group / "memory.limit_in_bytes",
                ]
    return files
