"""Starting ranks with a limit on their time, and commands that are killed."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

MPIEXEC = shutil.which(
    "mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
)
TIMEOUT = 300  # seconds

needs_mpi = pytest.mark.skipif(MPIEXEC is None, reason="needs an MPI runtime")

# Kills the process, with no chance to clean up, as it begins its n-th calculation.
KILLED = """
import os, sys
from scf.cli import main
from scf.tasks.single_point import driver
calls, first_plan = [], driver.first_plan
def plan(*given):
    calls.append(1)
    if len(calls) == int(sys.argv[1]):
        os.kill(os.getpid(), 9)
    return first_plan(*given)
driver.first_plan = plan
main(sys.argv[2:])
"""


def within_time(command, cwd):
    """A command that hangs is terminated, not killed, so that mpiexec ends its ranks."""
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, cwd=cwd, **pipes) as process:
        try:
            out, err = process.communicate(timeout=TIMEOUT)
        except subprocess.TimeoutExpired:
            process.terminate()
            out, err = process.communicate()
            return subprocess.CompletedProcess(command, None, out, f"{err}\nIt hangs.")
    return subprocess.CompletedProcess(command, process.returncode, out, err)
