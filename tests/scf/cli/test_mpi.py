"""Launching ranks, sharing work among them, and ending them together."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

import scf
from integrals.machinery.ranks import Ranks
from integrals.machinery.threads import usable_cores
from scf.resources import memory_limit
from tests.molecules import assert_near
from tests.scf.cli.launching import MPIEXEC, needs_mpi, within_time

pytestmark = needs_mpi


def start(ranks, script, *arguments, cwd=None):
    done = within_time([MPIEXEC, "-n", str(ranks), sys.executable, "-c", script, *arguments], cwd)
    assert done.returncode is not None, done.stderr
    return done


def launch(ranks, arguments, prelude=""):
    script = f"import os, sys\n{prelude}\nfrom scf.cli import main\nsys.exit(main())"
    return start(ranks, script, *arguments.split())


def assert_serial(done, file, **options):
    assert done.returncode == 0, done.stderr
    record, serial = json.loads(done.stdout), scf.run(file, forces=True, **options)
    assert_near(record["energy"], serial.energy, 1e-9)
    assert_near(record["forces"], serial.forces, 1e-7)


def test_ranks_give_the_serial_result_and_share_one_cache(water_file):
    scf.run(water_file, forces=True)  # compiles, if need be, in one process
    assert_serial(launch(2, "run water.xyz --json --forces --cache kept"), water_file)
    done = launch(
        3,
        "run water.xyz --json --forces --cache kept --output result.h5",
        "import lri.cache; lri.cache.Cache.save = None",
    )
    assert_serial(done, water_file)
    assert scf.load("result.h5").converged


def test_a_hybrid_on_three_ranks(water_file):
    done = launch(3, "run water.xyz --json --forces --xc camb3lyp")
    assert_serial(done, water_file, xc="camb3lyp")


OTHER_SIGNS = """
import dataclasses, json, lridft
from mpi4py import MPI
from integrals.machinery.ranks import Ranks
from scf.tasks.vibrations.hessian import hessian_at
centre = lridft.run("water.xyz", basis="sto-3g", grid=0, forces=True, tolerance=1e-7, threads=1)
alone, ranks = hessian_at(centre, Ranks())[0], Ranks(MPI.COMM_WORLD)
centre = dataclasses.replace(centre, mo_coeff=(-1) ** ranks.rank * centre.mo_coeff)
error = abs(hessian_at(centre, ranks)[0] - alone).max()
if ranks.rank == 0:
    print(json.dumps(error))
"""


def test_ranks_whose_orbitals_differ_in_sign_give_one_hessian(water_file):
    done = start(2, OTHER_SIGNS)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) < 1e-6


SHARED_EXCHANGE = """
import json, lri
from mpi4py import MPI
from integrals.machinery.ranks import Ranks
from tests.molecules import g2, symmetric

mol, ranks = g2("C2H6", "6-31g", rattle=0.1), Ranks(MPI.COMM_WORLD)
density, whole = symmetric(mol.nao), lri.LocalFit(mol, "coarse")
alone, *shared = (
    lri.LocalExchange(whole),
    lri.LocalExchange(whole, ranks=ranks),
    lri.LocalExchange(lri.LocalFit(mol, "coarse", ranks=ranks)),
)
measured = [[abs(k(density) - alone(density)).max(), k.nbytes / alone.nbytes] for k in shared]
if everyones := MPI.COMM_WORLD.gather(measured):
    print(json.dumps(everyones))
"""


@pytest.mark.parametrize("ranks", [2, 3, 4])
def test_each_rank_holds_only_its_share_of_local_exchange(ranks):
    done = start(ranks, SHARED_EXCHANGE, cwd=Path(__file__).parents[3])
    assert done.returncode == 0, done.stderr
    errors, shares = np.transpose(json.loads(done.stdout))
    assert_near(errors, 0, 1e-9)
    assert_near(shares.sum(axis=1), 1, 1e-12)
    assert shares.max() < 1.5 / ranks


def test_more_ranks_than_pairs(water_file):
    Path("atom.xyz").write_text("1\n\nHe 0 0 0\n")
    assert_serial(launch(3, "run atom.xyz --json --forces --xc pbe0"), "atom.xyz", xc="pbe0")


@pytest.mark.parametrize(
    ("flags", "cause"), [("--xc pbee", "unknown functional"), ("--output no/r.h5", "cannot write")]
)
def test_an_error_of_all_ranks_is_told_once(water_file, flags, cause):
    done = launch(2, f"run water.xyz {flags}")
    assert (done.returncode, done.stderr.count(cause), "Abort" in done.stderr) == (2, 1, False)


@pytest.mark.parametrize(
    ("error", "message"),
    [("MemoryError", "out of memory"), ("KeyError", "KeyError"), ("KeyboardInterrupt", "")],
)
def test_a_failure_on_one_rank_ends_all(water_file, error, message):
    prelude = (
        "import scf.model\n"
        f"def fail(*arguments): raise {error}\n"
        "if os.environ.get('PMI_RANK', os.environ.get('OMPI_COMM_WORLD_RANK')) == '1':\n"
        "    scf.model.KohnSham.fine_less_cheap = fail"
    )
    done = launch(2, "run water.xyz", prelude)
    assert done.returncode != 0
    assert message in done.stderr


def test_an_error_in_the_first_ranks_solver_reaches_every_caller(water_file):
    script = (
        "import lridft, scf.solver.mixing; from mpi4py import MPI\n"
        "scf.solver.mixing.Mixer.__call__ = lambda *_: 1 / 0\n"
        "try: lridft.run('water.xyz', basis='sto-3g', grid=0, comm=MPI.COMM_WORLD)\n"
        "except ZeroDivisionError: print('caught')"
    )
    assert start(2, script).stdout.count("caught") == 2


def test_a_launcher_that_sets_only_pmixs_variables_is_noticed(water_file):
    prelude = (
        "from mpi4py import MPI\n"
        "for name in [*os.environ]:\n"
        "    if name.startswith(('PMI_', 'OMPI_COMM_WORLD_', 'OMP_NUM')): del os.environ[name]\n"
        "os.environ['PMIX_RANK'] = str(MPI.COMM_WORLD.rank)"
    )
    done = launch(2, "run water.xyz --json --basis sto-3g --grid 0 --output r.h5", prelude)
    assert (done.returncode, len(done.stdout.splitlines())) == (0, 1), done.stderr
    assert_halved(scf.load("r.h5").settings)


def test_a_communicator_divides_the_machine_as_the_command_does(water_file):
    script = (
        "import os; os.environ.pop('OMP_NUM_THREADS', None)\n"
        "import scf; from mpi4py import MPI\n"
        "scf.run('water.xyz', basis='sto-3g', grid=0, output='r.h5', comm=MPI.COMM_WORLD)"
    )
    done = start(2, script)
    assert done.returncode == 0, done.stderr
    assert_halved(scf.load("r.h5").settings)


def assert_halved(settings):
    assert settings.threads == max(1, len(usable_cores()) // 2)
    assert_near(memory_limit(settings.memory) / memory_limit(None), 0.5, 1e-12)


def test_without_mpi4py_it_says_so(water_file):
    done = launch(2, "run water.xyz", "sys.modules['mpi4py'] = None")
    assert (done.returncode, "energy" in done.stdout) == (2, False)
    assert "pip install '.[mpi]'" in done.stderr


def test_work_is_dealt_out_once_and_evenly():
    costs, shares = [9, 1, 8, 2, 7, 3, 3, 3], []
    for rank in range(3):
        ranks = Ranks()
        ranks.rank, ranks.size = rank, 3
        shares.append(ranks.own(range(len(costs)), costs))
    assert sorted(item for share in shares for item in share) == list(range(len(costs)))
    assert max(sum(costs[item] for item in share) for share in shares) <= 13
