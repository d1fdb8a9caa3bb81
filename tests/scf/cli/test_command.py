import io
import json
import os
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import scf
from scf.cli import main
from scf.cli.processes import current_processes
from scf.inputs import read_xyz
from tests.molecules import WATER_XYZ, allowed, assert_near, mole

HYDROGEN = "2\n\nH 0 0 0\nH 0 0 {}\n"


@pytest.fixture
def lridft(capsys, water_file):
    def call(line):
        status = main(line.split())
        return status, *capsys.readouterr()

    return call


def test_the_report_has_the_table_the_parts_and_the_properties(lridft):
    status, out, _ = lridft("run water.xyz --charge 1 --forces --charges")
    assert status == 0
    for word in (
        "cycle",
        "kinetic",
        "hartree",
        "dipole",
        "HOMO",
        "LUMO",
        "<S^2>",
        "fit residual",
        "forces",
        "Mulliken",
        "total time",
    ):
        assert word in out
    assert f"{scf.run('water.xyz', charge=1, forces=True).energy:.7f}"[:-1] in out


def test_json_is_one_line_and_nothing_else(lridft):
    status, out, _ = lridft("run water.xyz --json --forces --basis 6-31G(d)")
    (record,) = map(json.loads, out.splitlines())
    result = scf.run("water.xyz", basis="6-31g*", forces=True)
    assert status == 0
    assert [record[key] for key in ("converged", "n_atoms", "charge", "multiplicity")] == [
        True,
        3,
        0,
        1,
    ]
    for key in ("energy", "dipole", "forces"):
        assert_near(record[key], getattr(result, key), 1e-8)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run missing.xyz", "missing.xyz"),
        ("run odd.xyz", "Qq"),
        ("run water.xyz --basis def2-svpp-x", "did you mean"),
        ("run water.xyz --xc pbee", "did you mean pbe"),
        ("run water.xyz --xc b2plyp", "double hybrid"),
        ("run water.xyz --xc svwn-d4", "no d4 dispersion"),
        ("run water.xyz --xc beefvdw", "non-local"),
        ("run water.xyz --multiplicity 2", "multiplicity"),
        ("run water.xyz --charge 11", "charge"),
        ("run water.xyz --charge one", "--charge"),
        ("run water.xyz --aux norml", "auxiliary set"),
        ("run water.xyz --grid 10", "grid"),
        ("run water.xyz --threads 0", "threads"),
        ("run water.xyz --memory lots", "lots"),
        ("run water.xyz --memory 1MB", "need about"),
        ("run water.xyz --unit feet", "feet"),
        ("run water.xyz --ghosts 3-1", "--ghosts"),
        ("run water.xyz --frame 2", "no frame 2"),
        ("run water.xyz --exchange local", "needs a hybrid"),
        ("run water.xyz --output nowhere/result.h5", "cannot write"),
        ("run water.xyz --output water.xyz", "will not overwrite"),
        ("run water.xyz --molden water.xyz", "will not overwrite"),
        ("run water.xyz --restart water.xyz", "not a result file"),
        ("run water.xyz --frobnicate", "--frobnicate"),
        ("optimize water.xyz --output-xyz water.xyz", "will not overwrite"),
        ("cache info", "--cache"),
    ],
)
def test_bad_input_gets_one_line_before_any_iteration(lridft, arguments, cause):
    Path("odd.xyz").write_text("1\n\nQq 0 0 0\n")
    status, out, err = lridft(arguments)
    assert (status, len(err.splitlines())) == (2, 1)
    assert cause in err
    assert "cycle" not in out
    assert Path("water.xyz").read_text() == WATER_XYZ


def test_no_convergence_exits_3_and_never_looks_converged(lridft):
    status, out, err = lridft("run water.xyz --max-cycles 2")
    assert (status, "NOT CONVERGED" in out, "total energy" in out) == (3, True, False)
    assert "no convergence" in err
    status, out, _ = lridft("run water.xyz --max-cycles 2 --json")
    assert (status, json.loads(out)["converged"]) == (3, False)


def test_a_failing_frame_does_not_lose_the_others(lridft):
    Path("scan.xyz").write_text("".join(map(HYDROGEN.format, (0.74, 0.0, 0.741))) + WATER_XYZ)
    status, out, err = lridft("run scan.xyz --json --output scan.h5")
    records = [json.loads(line) for line in out.splitlines()]
    assert status == 2
    assert [record["converged"] for record in records] == [True, False, True, True]
    assert "frame 2" in err
    assert records[2]["cycles"] < records[0]["cycles"]
    assert scf.load("scan-4.h5").energy == records[3]["energy"]
    assert_near(
        json.loads(lridft("run scan.xyz --json --frame 3")[1])["energy"], records[2]["energy"], 1e-8
    )


def test_frames_far_apart_find_their_states_as_they_do_afresh(lridft):
    lengths = 1.15, 1.4, 1.7, 2.0, 2.4
    Path("scan.xyz").write_text("".join(f"2\n\nN 0 0 0\nO 0 0 {r}\n" for r in lengths))
    followed, fresh = (
        json.loads(lridft(f"run scan.xyz --json {flag}")[1].splitlines()[-1])["energy"]
        for flag in ("", "--afresh")
    )
    lowest = -129.396254  # PBE/def2-SVP with exact J
    assert fresh < lowest + allowed(mole("N 0 0 0; O 0 0 2.4", spin=1))
    assert_near(followed, fresh, 1e-8)


def test_frames_of_other_molecules_follow_nothing(lridft):
    Path("set.xyz").write_text(HYDROGEN.format(0.74) + "1\n\nHe 0 0 0\n")
    status, _, err = lridft("run set.xyz --basis sto-3g --grid 0")
    assert (status, "previous density" in err) == (0, False)


def test_the_command_says_what_a_functionals_name_means(lridft):
    _, _, err = lridft("run water.xyz --xc lda --basis sto-3g --grid 0 --json")
    assert err.count("warning: 'lda' is exchange alone") == 1
    assert "VWN5" in lridft("run water.xyz --xc svwn --basis sto-3g --grid 0")[1]


@pytest.fixture
def launched(monkeypatch):
    """Sets a launcher's variables, with an MPI that counts `world` processes or with none."""

    def launch(variables, world=None):
        comm = SimpleNamespace(Get_size=lambda: world, Get_rank=lambda: 0, Dup=lambda: None)
        package = world and SimpleNamespace(MPI=SimpleNamespace(COMM_WORLD=comm))
        monkeypatch.setitem(sys.modules, "mpi4py", package)
        for variable in variables.split():
            monkeypatch.setenv(*variable.split("="))
        current_processes.cache_clear()

    yield launch
    current_processes.cache_clear()


@pytest.mark.parametrize(
    "arguments", ["", "--help", "run --help", "--version", "cache info --cache ."]
)
def test_what_computes_nothing_works_under_any_launcher(lridft, launched, arguments):
    launched("SLURM_STEP_NUM_TASKS=4")
    status, out, err = lridft(arguments)
    assert (status, bool(out), err) == (0, True, "")


@pytest.mark.parametrize(
    ("variables", "world", "size"),
    [
        ("PMIX_RANK=0", 4, 4),
        ("PMIX_RANK=0", 1, 1),
        ("PMIX_RANK=0", None, 1),
        ("PMIX_RANK=0 SLURM_STEP_NUM_TASKS=1", 4, 4),
        ("PMIX_RANK=0 PMIX_NAMESPACE=slurm.pmix.7.0 SLURM_STEP_NUM_TASKS=1", 4, 1),
        ("PMI_SIZE=1 PMI_RANK=0 SLURM_STEP_NUM_TASKS=4", None, 1),
        ("SLURM_STEP_NUM_TASKS=4", 4, 4),
    ],
)
def test_launchers_are_noticed(launched, variables, world, size):
    launched(variables, world)
    assert current_processes().size == size


@pytest.mark.parametrize("variables", ["PMIX_RANK=1", "SLURM_STEP_NUM_TASKS=2"])
@pytest.mark.parametrize(("world", "cause"), [(None, "not installed"), (1, "another MPI")])
def test_no_copies_run_without_a_fitting_mpi(lridft, launched, variables, world, cause):
    launched(variables, world)
    status, out, err = lridft("run water.xyz")
    assert (status, out, cause in err) == (2, "", True)


def test_standard_input_and_its_comment_line(lridft, monkeypatch):
    text = WATER_XYZ.replace("water", "charge=1")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    _, out, err = lridft("run - --json --grid 0")
    assert (json.loads(out)["charge"], json.loads(out)["multiplicity"]) == (1, 2)
    assert "comment line" in err


def test_a_file_name_stays_text(lridft):
    Path("[red]\x1b[2J.xyz").write_text(HYDROGEN.format(0.74))
    assert lridft("run [red]\x1b[2J.xyz")[1].startswith("[red]\\x1b[2J.xyz")


def test_cache_commands_touch_only_our_files(lridft):
    lridft("run water.xyz --cache .")
    assert "pair-fits" in lridft("cache info --cache .")[1]
    assert lridft("cache clear --cache .")[0] == 0
    assert [path.name for path in Path().iterdir()] == ["water.xyz"]


def test_a_missing_extra_gives_the_install_command(lridft, monkeypatch):
    for module in ("geometric", "dftd3.interface"):
        monkeypatch.setitem(sys.modules, module, None)
    assert "pip install '.[optimize]'" in lridft("optimize water.xyz")[2]
    assert "pip install '.[dispersion]'" in lridft("run water.xyz --xc pbe-d3bj")[2]


def test_optimize_writes_the_minimum_and_the_way_there(lridft):
    Path("water-optimized.xyz").write_text("an earlier run")
    status, out, _ = lridft("optimize water.xyz --basis 6-31g --grid 2 --json")
    record = json.loads(out)
    assert (status, record["converged"], record["output_xyz"]) == (0, True, "water-optimized-2.xyz")
    assert len(read_xyz("water-trajectory.xyz")) == record["steps"]
    assert (
        abs(scf.run(record["output_xyz"], basis="6-31g", grid=2, forces=True).forces).max() < 4.5e-4
    )
    assert Path("water-optimized.xyz").read_text() == "an earlier run"


def test_optimize_claims_no_minimum_on_a_saddle(lridft):
    Path("line.xyz").write_text("3\n\nO 0 0 0\nH 0 0 0.96\nH 0 0 -0.96\n")
    status, out, _ = lridft("optimize line.xyz --basis sto-3g --grid 1 --keep-symmetry")
    assert (status, "No frequencies were computed" in out) == (0, True)
    assert_near(read_xyz("line-optimized.xyz")[0].coordinates[:, :2], 0, 1e-6)


def test_running_out_of_steps_exits_3_and_keeps_the_geometry(lridft):
    status, _, err = lridft("optimize water.xyz --basis sto-3g --max-steps 2 --output-xyz last.xyz")
    (last,) = read_xyz("last.xyz")
    assert (status, "2 steps" in err, "optimized=F" in last.comment) == (3, True, True)
    assert_near(last.coordinates, read_xyz("last-trajectory.xyz")[1].coordinates, 0)


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_ctrl_c_leaves_no_traceback_and_a_sound_file(water_file):
    flags = "--output", "result.h5", "--tolerance", "1e-30", "--max-cycles", "9999"
    command = [sys.executable, "-m", "scf", "run", water_file, *flags]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        next(line for line in process.stdout if "fine" in line)
        process.send_signal(signal.SIGINT)
        errors = process.communicate(timeout=60)[1]
    assert (process.returncode, "Traceback" in errors) == (130, False)
    assert sorted(path.name for path in Path().iterdir()) == ["result.h5", "water.xyz"]
    assert not scf.load("result.h5").converged
