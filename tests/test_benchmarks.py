"""The scripts behind the tables of speed run, on tiny inputs. No time is judged here."""

import math
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.engine import against_libcint

ROOT = Path(__file__).parent.parent
TINY = "speed.against_peers H2 --basis sto-3g --threads 1"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "column"),
    [
        (f"{TINY} --xc hf --frequencies", "pyscf ratio"),
        (f"{TINY} --xc b3lyp --forces --peers sgx", "sgx ratio"),
        (f"{TINY} --states 1", "pyscf ratio"),
        ("engine.three_centres H2 --threads 1", "largest difference"),
        (f"{TINY} --peers {ROOT}", f"{ROOT} ratio"),
        ("speed.cache_and_ranks ranks H2 --rounds 1", "ratio"),
        ("speed.steps first-run", "second / s"),
        ("engine.against_libcint single", "ratio"),
    ],
    ids=[
        "frequencies",
        "seminumerical",
        "states",
        "three centres",
        "checkout",
        "ranks",
        "first run",
        "engine",
    ],
)
def test_a_benchmark_prints_its_table(command, column):
    words = [sys.executable, "-m", *f"benchmarks.{command}".split()]
    done = subprocess.run(words, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    header, _, row, *_ = (line for line in done.stdout.splitlines() if line.startswith("|"))
    cells = dict(
        zip(*([cell.strip() for cell in line.split("|")] for line in (header, row)), strict=True)
    )
    is_difference = "difference" in column
    assert float(cells[column]) < 1e-9 if is_difference else 0 < float(cells[column]) < math.inf


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_the_share_of_one_thread_alone_is_all_if_there_is_no_other():
    command = "benchmarks.speed.many_cores examples/water_dimer.xyz threads=1 --only alone"
    out = subprocess.check_output([sys.executable, "-m", *command.split()], cwd=ROOT, text=True)
    assert float(out.split()[-1].rstrip("%")) > 80


@pytest.mark.parametrize(("part", "rows"), [("molopt", 4), ("molecule", 6)])
def test_an_engine_table_has_a_row_per_case(part, rows, monkeypatch, capsys):
    """The script holds each case against libcint before it times it."""
    monkeypatch.setattr(against_libcint, "MOLOPT", ["H-DZVP"])
    monkeypatch.setattr(against_libcint, "PAIRS", dict.fromkeys(against_libcint.PAIRS, 4))
    monkeypatch.setattr(against_libcint, "hundred_atoms", lambda: "H 0 0 0; H 0 0 0.74")
    against_libcint.PARTS[part]()
    header, _, *body = (line for line in capsys.readouterr().out.splitlines() if "|" in line)
    assert "ratio" in header
    assert len(body) == rows
