"""Threads and memory: forked workers, and the shares of ranks."""

import logging
import os
import re
import signal
import subprocess
import sys
from types import SimpleNamespace

import pytest
from ase.build import bulk, molecule
from threadpoolctl import threadpool_info

import scf
from scf.resources import memory_limit, with_shares
from scf.settings import Settings
from tests.molecules import assert_near

FORKING = """
import multiprocessing, scf

def energy():
    result = scf.run("water.xyz", basis="sto-3g", grid=0, xc="pbe-d4")
    result.mulliken_charges()  # PySCF's integrals, outside of any run
    return result.energy

first = energy()
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(first, pool.apply(energy))
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="forks")
def test_a_worker_forked_after_a_threaded_run_does_not_hang(water_file):
    with subprocess.Popen(
        [sys.executable, "-c", FORKING],
        env=os.environ | {"OMP_NUM_THREADS": "2"},
        stdout=subprocess.PIPE,
        start_new_session=True,
    ) as process:
        try:
            parent, worker = map(float, process.communicate(timeout=180)[0].split())
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            raise
    assert_near(worker, parent, 1e-9)


def share(monkeypatch, cores_of_ranks, **options):
    monkeypatch.setattr("scf.resources.usable_cores", lambda: cores_of_ranks[0])
    ranks = SimpleNamespace(size=16, on_this_machine=lambda _: cores_of_ranks)
    return with_shares(Settings(**options), ranks)


@pytest.mark.parametrize(
    ("cores", "threads"),
    [
        ([range(8)] * 4, 2),
        ([range(2)] * 4, 1),
        ([range(4), range(4, 8)], 4),  # bound to their own cores
        ([range(4), range(4), range(4, 8), range(4, 8)], 2),  # bound to sockets
    ],
)
def test_ranks_divide_the_cores_that_they_have_in_common(monkeypatch, cores, threads):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    settings = share(monkeypatch, [set(own) for own in cores])
    assert settings.threads == threads
    assert_near(memory_limit(settings.memory) * len(cores) / memory_limit(None), 1, 1e-12)


def test_the_users_limits_are_not_divided(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    assert share(monkeypatch, [{0, 1}] * 2).threads == 3
    settings = share(monkeypatch, [{0, 1}] * 2, threads=5, memory="1GB")
    assert (settings.threads, settings.memory) == (5, "1GB")


@pytest.mark.parametrize(
    ("atoms", "options"),
    [
        (molecule("CH3CH2O"), {"xc": "pbe0", "multiplicity": 2}),
        (bulk("Si", a=5.5), {"kpoints": (2, 2, 2), "thresholds": {"symmetry": 0}}),
    ],
    ids=["hybrid", "crystal"],
)
def test_many_threads_give_the_result_of_one(atoms, options):
    many, one = (scf.run(atoms, forces=True, grid=1, threads=n, **options) for n in (64, 1))
    assert_near(many.energy, one.energy, 1e-9)
    assert_near(many.forces, one.forces, 1e-7)


def test_blas_still_works_once_its_threads_have_been_calmed():
    program = """
import os, numpy as np, scipy.linalg
from scf.resources import thread_limits
matrix = np.ones((500, 500))
before = matrix @ matrix
with thread_limits(2, 1000):
    assert (matrix @ matrix == before).all()
    print(round(scipy.linalg.eigvalsh(matrix)[-1]), os.environ.get("OPENBLAS_THREAD_TIMEOUT"))
"""
    environment = os.environ | {"OMP_NUM_THREADS": "2"}
    environment.pop("OPENBLAS_THREAD_TIMEOUT", None)
    command = [sys.executable, "-c", program]
    assert subprocess.check_output(command, env=environment, timeout=60).split() == [
        b"500",
        b"None",
    ]


def test_threads_that_the_memory_has_no_room_for_are_left_out(caplog):
    options = {"basis": "sto-3g", "grid": 0}
    of_blas = set()

    def look(_):
        of_blas.update(
            pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"
        )

    with caplog.at_level(logging.INFO, "scf"):
        benzene = molecule("C6H6")
        found = scf.run(benzene, threads=64, memory="0.7GB", callback=look, **options)
    assert of_blas == {1}
    assert re.search(r"room for \d of the 64 threads", caplog.text)
    assert_near(found.energy, scf.run(benzene, threads=1, **options).energy, 1e-9)
