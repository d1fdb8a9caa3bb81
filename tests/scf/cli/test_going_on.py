"""Long commands go on where they were stopped."""

import json
import re
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import ase.io
import pytest
from ase import units

import scf
from scf.cli.outputs import Outputs
from scf.tasks.journal import Journal
from scf.tasks.single_point.recorder import Recorder
from tests.molecules import WATER_XYZ, assert_near
from tests.scf.cli.launching import KILLED, MPIEXEC, needs_mpi, within_time
from tests.scf.cli.small_jobs import FILES, HYDROGEN, SMALL, energies
from tests.scf.cli.small_jobs import counting as counting

slow = pytest.mark.slow
SILICON, STATES = "si.xyz --basis szv-molopt-sr-gth --grid 0 --kpoints 2 2 2", "excitation_energies"
# As KILLED, at the n-th call of a method. Every iteration is kept, as in a long SCF.
KILLED_WITHIN = """
import os, pkgutil, sys
from scf.cli import main
from scf.tasks import checkpoints
checkpoints._PATIENCE = checkpoints._PAUSE = checkpoints._JOURNAL_PAUSE = 0
owner, calls = pkgutil.resolve_name(sys.argv[1]), []
plain = getattr(owner, sys.argv[2])
def method(*given, **named):
    calls.append(1)
    if len(calls) == int(sys.argv[3]):
        os.kill(os.getpid(), 9)
    return plain(*given, **named)
setattr(owner, sys.argv[2], method)
main(sys.argv[4:])
"""


@pytest.mark.parametrize(
    ("line", "killed_at", "again", "tolerance"),
    [
        (f"run frames.xyz {SMALL} --forces --output-xyz out.xyz", 5, 0, 1e-9),
        (f"interaction pair.xyz {SMALL}", 4, 0, 1e-9),
        pytest.param(f"optimize water.xyz {SMALL}", 3, 3, 1e-6, marks=slow),
        pytest.param(
            f"optimize water.xyz {SMALL} --scan angle\t2\t1\t3\t100\t110\t3", 8, 3, 1e-6, marks=slow
        ),
        pytest.param(f"irc h3.xyz {SMALL} --xc hf", 5, 0, 1e-5, marks=slow),
        pytest.param(f"eos {SILICON}", 5, 0, 1e-7, marks=slow),
        pytest.param(f"frequencies water.xyz {SMALL} --smearing 0.001", 5, 2, 1e-8, marks=slow),
    ],
    ids=["frames", "interaction", "optimize", "scan", "irc", "eos", "frequencies"],
)
def test_a_killed_command_goes_on(lridft, line, killed_at, again, tolerance):
    """`again` is how many calculations an optimisation that was under way may repeat."""
    before = set(Path().iterdir())
    status, expected, _ = lridft(line := f"{line} --json")
    whole, written = lridft.count, set(Path().iterdir()) - before
    assert status == 0
    is_adaptive = re.compile("trajectory|irc|h5").search  # their steps feel the SCF's noise
    frames = {path: len(ase.io.read(path, ":")) for path in written if not is_adaptive(path.name)}
    for path in written:
        path.unlink()
    killed = subprocess.run(
        [sys.executable, "-c", KILLED, str(killed_at), *line.split(" ")], capture_output=True
    )
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    status, found, _ = lridft(line)
    assert status == 0
    assert 0 < lridft.count <= whole - (killed_at - 1) + again
    assert_near(energies(found), energies(expected), tolerance)
    assert set(Path().iterdir()) - before == written
    assert {path: len(ase.io.read(path, ":")) for path in frames} == frames


@pytest.mark.parametrize(
    ("line", "dies_in", "calls", "key"),
    [
        ("run water.xyz --basis 6-31g --grid 0", "single_point.recorder.Recorder.add", 6, "energy"),
        (
            "excite water.xyz --basis 6-31g --grid 0",
            "single_point.recorder.Recorder.add",
            6,
            STATES,
        ),
        ("excite water.xyz --basis 6-31g --grid 0", "journal.Journal.set_array", 4, STATES),
        pytest.param(
            f"bands {SILICON}", "bands.hamiltonian.Hamiltonian.__call__", 1, "band_gap", marks=slow
        ),
    ],
    ids=["run", "ground state", "excited states", "bands"],
)
def test_a_command_of_one_scf_goes_on_where_it_was_killed(
    lridft, monkeypatch, line, dies_in, calls, key
):
    before, counts = set(Path().iterdir()), []
    owner, _, name = f"scf.tasks.{dies_in}".rpartition(".")
    for counted in Recorder, Journal:
        method = "add" if counted is Recorder else "set_array"
        plain = getattr(counted, method)
        monkeypatch.setattr(counted, method, lambda *a, plain=plain: counts.append(1) or plain(*a))
    expected, whole = json.loads(lridft(line := f"{line} --json")[1]), len(counts)
    for path in (written := set(Path().iterdir()) - before):
        path.unlink()
    command = [sys.executable, "-c", KILLED_WITHIN, owner, name, str(calls), *line.split()]
    killed = subprocess.run(command, capture_output=True)
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    counts.clear()
    assert_near(json.loads(lridft(line)[1])[key], expected[key], 3e-6)
    assert len(counts) <= (whole - 3 if "Recorder" in dies_in else 6 * (key == STATES))
    assert (lridft.count, set(Path().iterdir()) - before) == ("Recorder" in dies_in, written)


def test_a_stopped_search_for_states_goes_on_in_its_own_file(lridft):
    line = "excite water.xyz --basis 6-31g --grid 0 --json --max-cycles"
    assert lridft("excite water.xyz --states 9999")[0] == 2
    assert not list(Path().glob("*.journal"))
    assert [lridft(f"{line} 2{kind}")[0] for kind in (" --triplets", "")] == [3, 3]
    before = Path("water-excitations.h5").read_bytes()
    assert json.loads(lridft(f"{line} 50")[1])["output"] == "water-excitations-2.h5"
    assert Path("water-excitations.h5").read_bytes() == before


def test_a_broken_symmetry_goes_on_unharmed_and_starts_from_a_closed_shell():
    atoms, method = ase.Atoms("LiH", [(0, 0, 0), (0, 0, 5)]), {"basis": "6-31g", "xc": "hf"}
    whole = scf.run(atoms, broken_symmetry=True, **method)
    stopped = replace(whole, converged=False)
    resumed, parted = (
        scf.run(atoms, broken_symmetry=True, restart=start, **method)
        for start in (stopped, scf.run(atoms, **method))
    )
    assert_near([resumed.energy, parted.energy], [whole.energy] * 2, 1e-7)
    assert_near(resumed.history[0].energy, whole.energy, 0.01)
    assert_near(parted.history[0].energy, whole.energy, 0.3)  # no core electron has been lifted


@slow
def test_bands_that_go_on_write_their_result(lridft, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Outputs, "finish", lambda _: None)  # as if it had been killed at its end
        lridft(line := f"bands {SILICON} --points 5 --output si.h5")
    Path("si.h5").unlink()
    assert (lridft(line)[0], lridft.count, scf.load("si.h5").converged) == (0, 0, True)


@slow
def test_a_killed_band_goes_on(lridft):
    """How many steps a band takes is up to the SCF's noise, so the journal is what is counted."""
    line = f"optimize left.xyz {SMALL} --xc hf --transition-state --towards right.xyz --json"
    subprocess.run([sys.executable, "-c", KILLED, "20", *line.split()], capture_output=True)
    kept = next(Path().glob("*.journal/records.jsonl"))
    before = kept.read_text().strip().splitlines()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Outputs, "finish", lambda _: None)
        assert_near(energies(lridft(line)[1]), [-1.5471226], 1e-6)
    numbers = [json.loads(record)[0] for record in kept.read_text().strip().splitlines()]
    assert (len(before), numbers) == (18, list(range(len(numbers))))


@slow
@pytest.mark.parametrize(
    "line",
    [
        "optimize water.xyz --frequencies",
        "optimize water.xyz --frequencies --output o.h5",
        "frequencies w.h5",
    ],
)
def test_a_stopped_hessian_goes_on(lridft, monkeypatch, line):
    scf.run("water.xyz", basis="sto-3g", xc="hf", output="w.h5")
    line += " --json" + " --basis sto-3g --xc hf" * line.startswith("opt")
    counts = []

    def count(self, done, total):
        counts.append(done)
        if len(counts) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr("scf.cli.vibrations.Counter.__call__", count)
    assert lridft(line)[0] == 130
    status, resumed, _ = lridft(line)
    assert (status, lridft.count, counts[2]) == (0, 1, counts[1])
    assert not list(Path().glob("*.journal")) + list(Path().glob("*-2.*"))
    for path in Path().glob("[o]*.h5"):
        path.unlink()
    Path("w-frequencies.h5").unlink(missing_ok=True)
    whole = json.loads(lridft(line)[1])
    assert_near(json.loads(resumed)["frequencies"], whole["frequencies"], 0.1)


@slow
@needs_mpi
def test_frames_that_are_dealt_out_go_on(lridft):
    line = f"run frames.xyz {SMALL} --json --deal-frames --output-xyz out.xyz".split()
    within_time([MPIEXEC, "-n", "2", sys.executable, "-c", KILLED, "2", *line], ".")
    kept = next(Path().glob("*.journal/*")).read_text().strip().splitlines()
    done = within_time([MPIEXEC, "-n", "2", sys.executable, "-m", "lridft", *line], ".")
    records = [json.loads(record) for record in done.stdout.splitlines()]
    assert 0 < len(kept) < 6
    assert records[: len(kept)] == [json.loads(record)[1]["summary"] for record in kept]
    assert [record["frame"] for record in records] == [1, 2, 3, 4, 5, 6]
    labels = [atoms.get_potential_energy() / units.Hartree for atoms in ase.io.read("out.xyz", ":")]
    assert_near(labels, energies(lridft(f"run frames.xyz {SMALL} --json")[1]), 1e-8)


def test_a_changed_input_does_not_go_on_from_the_old_one(lridft):
    names = []
    for text in FILES["frames.xyz"], FILES["frames.xyz"].replace("0.7\n", "0.6\n"):
        Path("frames.xyz").write_text(text)
        names.append(Outputs("run", {"file": "frames.xyz", "threads": len(names)}).code)
    assert names[0] != names[1] == Outputs("run", {"file": "frames.xyz"}).code


def test_frames_that_failed_are_tried_again_by_a_repeated_run(lridft, monkeypatch):
    line = f"run mixed.xyz {SMALL} --json --max-cycles"
    Path("mixed.xyz").write_text(WATER_XYZ + "1\n\nHe 0 0 0\n" + HYDROGEN.format(0.7))
    with monkeypatch.context() as patch:
        patch.setattr(Outputs, "finish", lambda _: None)  # as if it had been killed at its end
        assert lridft(f"{line} 3")[0] == 3
    assert (lridft(f"{line} 50")[0], lridft.count) == (0, 1)
