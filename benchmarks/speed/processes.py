"""Timing whole processes: ours, and the peers' at their best settings."""

import json
import os
import platform
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.harness import peak_gigabytes


class Run(NamedTuple):
    """Wall seconds, peak memory in GB, and the JSON that the process printed."""

    seconds: float
    gigabytes: float
    record: dict[str, Any]


def ours(
    file: Path,
    *flags: str,
    threads: int = 2,
    limit: float | None = None,
    command: str = "run",
    launcher: tuple[str, ...] = (),
    checkout: Path | None = None,
    environment: dict[str, str] | None = None,
) -> Run | None:
    """A command of this checkout or another, with no setting but the number of threads.

    Like the peers, it gives None if it has not finished after `limit` seconds.
    """
    root = checkout or Path(__file__).parents[2]
    settings = {"OMP_NUM_THREADS": str(threads), "PYTHONPATH": str(root.resolve())}
    words = [*launcher, sys.executable, "-m", "scf", command, str(file.resolve()), "--json", *flags]
    return _measure(words, settings | (environment or {}), limit)


def pyfock(file: Path, *flags: str, threads: int = 2, limit: float | None = None) -> Run | None:
    """PyFock, which `pip install pyfock` brings. Its first run compiles for several minutes."""
    command = [
        sys.executable,
        str(Path(__file__).with_name("pyfock_process.py")),
        str(file),
        *flags,
    ]
    return _measure(command, {"OMP_NUM_THREADS": str(threads)}, limit)


def pyscf(
    file: Path, *flags: str, threads: int = 2, limit: float | None = None, crystal: bool = False
) -> Run | None:
    """PySCF. Left alone, its BLAS fights its OpenMP and does not know new processors."""
    settings = {"OMP_NUM_THREADS": str(threads), "OPENBLAS_NUM_THREADS": "1"}
    if sys.platform == "linux" and platform.machine() == "x86_64":
        has_avx512 = "avx512f" in Path("/proc/cpuinfo").read_text()
        settings["OPENBLAS_CORETYPE"] = "SkylakeX" if has_avx512 else "Haswell"
    script = "pyscf_crystal_process.py" if crystal else "pyscf_process.py"
    command = [sys.executable, str(Path(__file__).with_name(script)), str(file), *flags]
    return _measure(command, settings, limit)


def _measure(command: list[str], settings: dict[str, str], limit: float | None) -> Run | None:
    plain = {k: v for k, v in os.environ.items() if not k.startswith(("OPENBLAS_", "LRIDFT_"))}
    start = time.perf_counter()
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(
            command, stdout=subprocess.PIPE, env=plain | settings, cwd=folder
        ) as process,
    ):
        timer = threading.Timer(limit, process.kill)  # never fires without a limit
        timer.daemon = True
        timer.start()
        output = process.stdout.read()
        timer.cancel()
        _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    if limit and seconds >= limit:
        return None
    if status or not (record := json.loads(output))["converged"]:
        raise SystemExit(f"failed: {' '.join(command)}")
    return Run(seconds, peak_gigabytes(usage), record)
