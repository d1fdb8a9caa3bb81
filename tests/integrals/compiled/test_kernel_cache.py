"""Compiled kernels are kept outside the package, and no state of that cache stops a run."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import integrals

PROGRAM = """
import numpy as np
from integrals.compiled.sharing import add_blocks

matrix, places = np.zeros((3, 3)), np.array([[0, 2]])
add_blocks(np.array([[[0.0, 2.0], [6.0, 8.0]]]), places, places, matrix)
print(matrix.sum())
print(len(add_blocks.stats.cache_hits))
"""


def run(**folders):
    """Whether a new process found its kernel compiled."""
    names = "HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"
    environment = {name: value for name, value in os.environ.items() if name not in names}
    environment |= {name: str(folder) for name, folder in folders.items()}
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], env=environment, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    total, hits = done.stdout.split()
    assert float(total) == 0 + 2 + 6 + 8
    return bool(int(hits))


def in_packages():
    root = Path(integrals.__file__).parent.parent
    return {path for name in ("integrals", "lri", "scf") for path in (root / name).rglob("*.nb?")}


@pytest.mark.parametrize(("suffix", "content"), [("nbi", b""), ("nbc", b"\x80\x05junk")])
def test_a_damaged_file_is_compiled_again(tmp_path, suffix, content):
    assert not run(HOME=tmp_path)
    (file,) = (tmp_path / ".cache/lridft/kernels").rglob(f"*.{suffix}")
    file.write_bytes(content)
    assert not run(HOME=tmp_path)
    assert run(HOME=tmp_path)


def test_without_a_writable_folder_nothing_is_kept(tmp_path):
    before, blocked = in_packages(), tmp_path / "a file"
    blocked.touch()
    assert not run(HOME=blocked, XDG_CACHE_HOME=blocked, NUMBA_CACHE_DIR=blocked)
    assert in_packages() == before
