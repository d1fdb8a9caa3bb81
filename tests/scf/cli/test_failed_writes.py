"""A full disk costs the files, but neither the numbers nor an honest exit status."""

import errno
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import scf
from scf.cli import main

SMALL = "--basis sto-3g --grid 0"
HYDROGEN = "2\n\nH 0 0 0\nH 0 0 0.74\n"


def no_room(_):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.mark.parametrize(
    ("command", "printed", "files"),
    [
        ("run --output a.h5 --molden a.molden", "total energy", "a.h5 a.molden"),
        ("frequencies --modes a.molden", "Gibbs energy", "h-frequencies.h5 a.molden"),
        ("optimize", "total energy", "h-trajectory.xyz h-optimized.xyz"),
        ("excite --states 1 --plot a.png", "HOMO -> LUMO", "h-excitations.h5 a.png"),
        ("cube homo", "", "h-homo.cube"),
    ],
)
def test_each_lost_file_is_named_after_the_report(
    command, printed, files, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "fsync", no_room)
    Path("h.xyz").write_text(HYDROGEN)
    name, *flags = command.split()
    assert main([name, "h.xyz", *flags, *SMALL.split()]) == 2
    out, err = capsys.readouterr()
    errors = [line for line in err.splitlines() if line.startswith("error")]
    assert errors == [f"error: cannot write {f}: No space left on device" for f in files.split()]
    assert printed in out
    assert not any(file in out for file in files.split())
    assert [path.name for path in tmp_path.iterdir()] == ["h.xyz"]


def test_a_later_write_makes_up_for_one_that_failed(water_file, monkeypatch):
    outcomes = iter([no_room])
    monkeypatch.setattr(os, "fsync", lambda file: next(outcomes, int)(file))
    assert main(["run", water_file, "--output", "a.h5", *SMALL.split()]) == 0
    assert next(outcomes, None) is None
    assert scf.load("a.h5").converged


def test_in_python_the_result_outlives_its_file(water_file, monkeypatch, caplog):
    monkeypatch.setattr(os, "fsync", no_room)
    result = scf.run(water_file, basis="sto-3g", grid=0, output="a.h5")
    assert "Cannot write a.h5" in caplog.text
    with pytest.raises(OSError, match=r"'b\.h5'"):
        result.save("b.h5")


def test_a_run_needs_no_scratch_file(water_file):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))"
    program = f"{limit}; import scf.__main__"
    command = [sys.executable, "-B", "-c", program, "run", water_file, "--json", *SMALL.split()]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["converged"]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize("command", ["--version", "aux H"])
def test_a_report_without_room_is_one_line(command):
    with Path("/dev/full").open("w") as full:
        arguments = [sys.executable, "-m", "lridft", *command.split()]
        done = subprocess.run(arguments, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2
    assert done.stderr == "error: cannot write the output: No space left on device\n"
