"""Every command and flag, on two ranks against one."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
import typer
from pyscf.tools import molden

import scf
from scf.cli import app
from tests.molecules import WATER_XYZ, assert_near
from tests.scf.cli.launching import MPIEXEC, needs_mpi, within_time

pytestmark = needs_mpi


HYDROGEN_SDF = "\n\n\n  2  0\n 0 0 0 H\n 0 0 {} H\nM  END\n$$$$\n"
FILES = {
    "water.xyz": WATER_XYZ,
    "moved.xyz": WATER_XYZ.replace("0.1173", "0.14"),
    "frames.xyz": WATER_XYZ + WATER_XYZ.replace("0.1173", "0.14") + "1\n\nHe 0 0 0\n",
    "hydrogen.xyz": "2\n\nH 0 0 0\nH 0 0 0.74\n2\n\nH 0 0 0\nH 0 0 2.5\n",
    "bohr.xyz": "2\n\nH 0 0 0\nH 0 0 1.4\n",
    "iodide.xyz": "2\n\nI 0 0 0\nH 0 0 1.61\n",
    "dicarbide.xyz": "2\ncharge=-2\nC 0 0 0\nC 0 0 1.28\n",
    "tif.xyz": "2\n\nTi 0 0 0\nF 0 0 1.78\n",
    "crystal.xyz": '2\nLattice="0 2.7 2.7 2.7 0 2.7 2.7 2.7 0"\nSi 0 0 0\nSi 1.4 1.4 1.4\n',
    "metal.xyz": '1\nLattice="0 2 2 2 0 2 2 2 0"\nAl 0 0 0\n',
    "sparse.xyz": '1\nLattice="-2 2 2 2 -2 2 2 2 -2"\nH 0 0 0\n',
    "slab.xyz": '2\nLattice="4 0 0 0 4 0 0 0 0" pbc="T T F"\nH 0 0 0\nF 0.2 0 0.9\n',
    "frames.sdf": 2 * (HYDROGEN_SDF.format(0.74) + HYDROGEN_SDF.format(0.8)),
    "charges": "3 0 0 0.5\n0 3 1 -0.5\n",
}
SMALL = "--json --basis 6-31g --grid 0"
WATER = f"run water.xyz {SMALL} --forces"
PERIODIC = "--json --basis szv-molopt-sr-gth --grid 0 --stress"
SOLID = "--json --basis szv-molopt-sr-gth --grid 0 --kpoints 2 2 2"
ON_GRID = {
    "molecule": "water.xyz",
    "basis": "6-31g",
    "grid": 0,
    "forces": True,
    "thresholds": {"analytic_exchange_up_to": 0},
}

# They run in this order, and some read the files of earlier ones.
RUNS = {
    "files": f"{WATER} --charges --output water.h5 --molden water.molden --cache kept",
    "cached": f"{WATER} --cache kept --threads 1 --memory 2GB",
    "restart": f"{WATER} --restart water.h5",
    "restart in another basis": "run water.xyz --json --grid 0 --restart water.h5",
    "restart at another geometry": f"run moved.xyz {SMALL} --forces --restart water.h5",
    "frames": f"run frames.xyz {SMALL} --forces --output frame.h5",
    "a data set": f"run frames.xyz {SMALL} --frame 2-3 --deal-frames --afresh --output-xyz set.xyz",
    "frames afresh": f"run frames.xyz {SMALL} --afresh",
    "frames dealt out": f"run frames.xyz {SMALL} --deal-frames --afresh",
    "records dealt out": f"run frames.sdf {SMALL} --deal-frames --afresh",
    "exchange on the grid": ON_GRID | {"xc": "pbe0"},
    "open ranges on the grid": ON_GRID | {"xc": "camb3lyp", "charge": 1},
    "analytic exchange": f"{WATER} --xc wb97x --omega 0.4 --exchange analytic",
    "local exchange": f"run water.xyz {SMALL} --xc pbe0 --exchange local",
    "vv10": f"run bohr.xyz {SMALL} --unit bohr --forces --xc b97m-v",
    "dispersion": f"{WATER} --xc pbe-d3bj --aux coarse --tolerance 1e-6",
    "smearing": f"{WATER} --smearing 0.05",
    "level shift": f"{WATER} --level-shift 0.3",
    "broken symmetry": f"run hydrogen.xyz {SMALL} --frame 2 --forces --broken-symmetry",
    "lowest state": f"run hydrogen.xyz {SMALL} --frame 2 --forces",
    "restricted": f"run hydrogen.xyz {SMALL} --frame 2 --restricted",
    "moments": f"run hydrogen.xyz {SMALL} --frame 2 --magmoms 1=1,2=-1",
    "open shell": f"{WATER} --charge 1 --multiplicity 2 --xc pbe0",
    "saddle point": {
        "molecule": "tif.xyz",
        "basis": "def2-svp",
        "grid": 1,
        "multiplicity": 4,
        "tolerance": 1e-7,
        "thresholds": {"grid_overlap": 1e-11},  # the blocks screen its two mirror images unalike
    },
    "runaway": {
        "molecule": "dicarbide.xyz",
        "basis": "aug-cc-pvtz",
        "grid": 1,
        "thresholds": {"damping": 1e-4},
    },
    "no accelerator": ON_GRID | {"accelerate": False},
    "ghosts": f"{WATER} --ghosts 1",
    "pseudo": "run water.xyz --json --grid 0 --forces --basis gth-dzv --pseudo gth-pbe",
    "ecp": "run iodide.xyz --json --grid 0 --forces",
    "field": f"{WATER} --electric-field 0,0.01,0.02",
    "point charges": f"{WATER} --point-charges charges",
    "c-pcm": f"{WATER} --solvent water",
    "ief-pcm": f"{WATER} --solvent 4 --solvent-model iefpcm",
    "smd": f"{WATER} --solvent water --solvent-model smd",
    "crystal": f"run crystal.xyz {PERIODIC} --kpoints 2 2 2 --output crystal.h5 --cache kept",
    "restart of a crystal": f"run crystal.xyz {PERIODIC} --kpoints 2 2 2 --restart crystal.h5",
    "screened hybrid": f"run crystal.xyz {PERIODIC} --kpoints 2 2 2 --xc hse06 --omega 0.6",
    "metal": f"run metal.xyz {PERIODIC} --kpoints 3 3 3",
    "dense mesh": f"run metal.xyz {PERIODIC}",
    "magnet": f"run sparse.xyz {PERIODIC} --kpoints 3 3 3",
    "slab": f"run slab.xyz {PERIODIC} --kpoints 1 1 1 --xc pbe-d3bj",
    "response": f"run water.xyz {SMALL} --polarizability --frequency 589nm --analyse --x2c",
    "stability": f"run hydrogen.xyz {SMALL} --frame 2 --stability",
    "a result": "run water.h5 --json --xc svwn --solvent water --point-charges charges --forces",
    "excited states": f"excite water.xyz {SMALL} --states 3 --xc pbe0 --solvent water --stability "
    "--output states.h5 --plot states.png --molden nto.molden --restart water.h5",
    "triplets": "excite water.h5 --json --states 2 --tda --triplets",
    "interaction": f"interaction water.xyz {SMALL} --fragments 1-2 --fragments 3 "
    "--fragment-charges -1,1 --fragment-multiplicities 1,1",
    "dynamics": f"dynamics bohr.xyz {SMALL} --unit bohr --steps 3 --timestep 0.3 --ensemble nvt "
    "--temperature 500 --seed 1 --coupling-time 5 --isotopes H=2 --trajectory md.traj "
    "--plot md.png",
    "dynamics with constraints": "dynamics water.h5 --json --steps 2 --freeze 1 --threads 1 "
    "--memory 2GB --cache kept --restricted --restart water.h5 --point-charges charges --grid 0 "
    "--electric-field 0,0,0.01 --constrain distance,2,3 --level-shift 0.1 --max-cycles 50",
    "dynamics of a hybrid": f"dynamics hydrogen.xyz {SMALL} --frame 1 --steps 1 --xc wb97x "
    "--omega 0.4 --exchange analytic --charge 1 --multiplicity 2 --x2c --tolerance 1e-7",
    "dynamics in a solvent": "dynamics hydrogen.xyz --frame 2 --json --grid 0 --basis gth-dzv "
    "--pseudo gth-pbe --solvent water --solvent-model iefpcm --smearing 0.01 --steps 1 "
    "--broken-symmetry --magmoms 1=1,2=-1",
    "dynamics at constant pressure": "dynamics crystal.xyz --json --basis szv-molopt-sr-gth "
    "--grid 0 --aux none --kpoints 1 1 1 --steps 2 --ensemble npt --external-pressure 1",
    "bands": f"bands crystal.xyz {SOLID} --path GX --points 5 --whole-cell --plot bands.png "
    "--output bands.h5 --frame 1 --threads 1 --memory 2GB --cache kept --restricted",
    "eos": f"eos metal.xyz {SOLID} --rigid --smearing 0.01 --plot eos.png",
    "no convergence": f"{WATER} --max-cycles 2",
    "hydrogen": f"run bohr.xyz {SMALL} --unit bohr --output hydrogen.h5",
    "frequencies": f"frequencies water.xyz {SMALL} --restart water.h5 --output hessian.h5 "
    "--modes modes.molden --plot spectrum.png --cache kept",
    "frequencies of a result": "frequencies hydrogen.h5 --json --threads 1 --memory 2GB "
    "--restricted",
    "frequencies of a hessian": "frequencies hessian.h5 --json --temperature 400 --pressure 2e5 "
    "--isotopes H=2",
    "frequencies of some atoms": "frequencies hessian.h5 --json --freeze 1 --standard-state 1M "
    "--energy-from water.h5",
    "frequencies of a hybrid": f"frequencies bohr.xyz {SMALL} --unit bohr --xc wb97x --omega 0.4 "
    "--exchange analytic --charge 1 --multiplicity 2 --aux coarse --level-shift 0.1 --x2c",
    "frequencies in a solvent": "frequencies hydrogen.xyz --frame 1 --json --grid 0 --basis "
    "gth-dzv --pseudo gth-pbe --solvent water --solvent-model iefpcm --smearing 0.01 "
    "--tolerance 1e-7 --max-cycles 50",
    "frequencies of a broken symmetry": f"frequencies hydrogen.xyz {SMALL} --frame 2 "
    "--broken-symmetry --magmoms 1=1,2=-1",
}
REFUSED = {
    "optimize": "optimize water.xyz",
    "compare": "compare water.xyz",
    "cube": "cube water.h5 density",
    "aux": "aux O",
    "irc": "irc water.xyz",
}
OTHERS = {
    "report": "run water.xyz --basis 6-31g --grid 0 --forces --charges",
    "frequencies of a crystal": "frequencies crystal.xyz --kpoints 2 2 2",
    "cache info": "cache info --cache kept",
    "cache clear": "cache clear --cache absent",
    "version": "--version",
}
TOLERANCES = {
    "energy": 1e-10,
    "forces": 1e-9,
    "stress": 1e-10,
    "point_charge_forces": 1e-9,
    "dipole": 1e-8,
    "spin_squared": 1e-9,
    "mulliken_charges": 1e-9,
    "lowdin_charges": 1e-9,
    "fit_error": 1e-11,
    "exchange_error": 1e-11,
    "frequencies": 2e-3,
    "gibbs_energy": 1e-8,
    "polarizability": 1e-5,
    "excitation_energies": 1e-7,
    "interaction_energy": 1e-9,
    "band_energies": 1e-8,
    "volume": 1e-6,
}
# Long iterations among nearly degenerate states magnify rounding.
AMPLIFIED = {
    "slab": {"forces": 2e-8},
    "dynamics at constant pressure": {"energy": 5e-8},  # all of the Hartree term is in rough waves
    "runaway": {"dipole": 1e-5},
    "saddle point": {"dipole": 2e-6, "spin_squared": 1e-8},
}


class Batch:
    """What each rank has printed and written, after all cases have run in one start of Python."""

    def __init__(self, folder, launcher, cases):
        self.folder = folder
        for name, text in (FILES | {"cases.json": json.dumps(cases)}).items():
            (folder / name).write_text(text)
        script = Path(__file__).with_name("many_commands.py")
        self._done = within_time([*launcher, sys.executable, str(script)], folder)

    def __call__(self, name, rank=0):
        file = self.folder / f"rank-{rank}.jsonl"
        records = dict(map(json.loads, file.read_text().splitlines())) if file.exists() else {}
        assert name in records, f"stopped after {list(records)[-1:]}: {self._done.stderr[-2000:]}"
        return records[name]

    def results(self, name):
        return [json.loads(line) for line in self(name)["out"].splitlines()]


@pytest.fixture(scope="module")
def one(tmp_path_factory):
    return Batch(tmp_path_factory.mktemp("one"), [], RUNS | OTHERS)


@pytest.fixture(scope="module")
def two(tmp_path_factory, one):
    """It comes second, so that one process compiles the kernels."""
    return Batch(tmp_path_factory.mktemp("two"), [MPIEXEC, "-n", "2"], RUNS | REFUSED | OTHERS)


@pytest.mark.parametrize("name", RUNS)
def test_two_ranks_give_the_result_of_one(one, two, name):
    status = 3 if name == "no convergence" else 0
    for record in (one(name), two(name), two(name, 1)):
        assert record["status"] == status, record["err"]
    assert two(name, 1)["out"] == ""
    assert one.results(name)
    for found, expected in zip(two.results(name), one.results(name), strict=True):
        assert found.keys() == expected.keys()
        assert found.get("frame") == expected.get("frame")
        if name == "saddle point":  # rounding decides between two mirror images of its way down
            found["dipole"][:2], expected["dipole"][:2] = (
                np.sort(np.abs(one["dipole"][:2])) for one in (found, expected)
            )
        for key, tolerance in (TOLERANCES | AMPLIFIED.get(name, {})).items():
            if expected.get(key) is not None:
                assert_near(found[key], expected[key], tolerance)


def test_the_cases_take_the_routes_that_they_are_named_for(two):
    for name in ("exchange on the grid", "open ranges on the grid"):
        assert two.results(name)[0]["exchange_error"] > 0
    assert "saddle point" in two("saddle point")["err"]
    assert "running away" in two("runaway")["err"]
    assert two.results("vv10")[0]["energies"]["non_local_correlation"] > 1e-3
    assert two.results("broken symmetry")[0]["spin_squared"] > 0.5
    assert two.results("ecp")[0]["pseudo"] == "ECP of def2-svp"
    assert two.results("restart")[0]["cycles"] < two.results("files")[0]["cycles"]
    assert [result["n_atoms"] for result in two.results("frames dealt out")] == [3, 3, 1]
    assert [result["frame"] for result in two.results("records dealt out")] == [1, 2, 3, 4]
    assert {"frequencies", "gibbs_energy"} <= two.results("frequencies")[0].keys()


def test_two_ranks_write_the_files_of_one(one, two):
    def names(batch):
        return {path.name for path in batch.folder.iterdir()} - {"rank-1.jsonl"}

    assert names(two) == names(one) > {"frame-3.h5", "modes.molden", "spectrum.png", "kept"}
    for name in ("water.h5", "frame-2.h5", "hessian.h5"):
        found, expected = (scf.load(batch.folder / name) for batch in (two, one))
        assert_near(found.density_matrix, expected.density_matrix, 1e-6)
        assert_near(found.fit_coefficients, expected.fit_coefficients, 1e-5)
    _, _, orbitals, occupations, *_ = molden.load(str(two.folder / "water.molden"))
    density = scf.load(one.folder / "water.h5").density_matrix
    assert_near((orbitals * occupations) @ orbitals.T, density, 1e-6)


def test_the_first_rank_alone_prints_the_report(one, two):
    assert two("report", 1) == {"status": 0, "out": "", "err": ""}
    found, expected = (batch("report")["out"].splitlines() for batch in (two, one))
    assert (found[:4], len(found)) == (expected[:4], len(expected))


@pytest.mark.parametrize("command", REFUSED)
def test_a_command_that_shares_no_work_is_refused_by_name(two, command):
    assert f"lridft {command} runs in one process" in two(command)["err"]
    assert two(command)["status"] == 2
    assert two(command, 1) == {"status": 2, "out": "", "err": ""}


def test_the_frequencies_of_a_crystal_are_refused_on_every_rank(two):
    name = "frequencies of a crystal"
    assert "cannot take a crystal" in two(name)["err"]
    assert two(name)["status"] == two(name, 1)["status"] == 2


@pytest.mark.parametrize("name", ["cache info", "cache clear", "version"])
def test_a_command_that_computes_nothing_answers_as_on_one_rank(one, two, name):
    assert two(name)["status"] == two(name, 1)["status"] == 0
    assert two(name)["out"].split()[0] == one(name)["out"].split()[0]


OWN_FILES = """
from mpi4py import MPI
from pathlib import Path
from ase import io
from ase.build import bulk
from scf.inputs import read_geometries
from scf.inputs.sources.files import format_for

element = ("Si", "Ge")[MPI.COMM_WORLD.rank]
for suffix in ("pdb", "cif", "vasp")[MPI.COMM_WORLD.rank :]:  # the ranks are out of step
    io.write(path := Path(f"{element}.{suffix}"), bulk(element), parallel=False)
    copy = Path(f"{element}-copy.{suffix.replace('pdb', 'xyz')}")
    copy.write_text(format_for(copy, *read_geometries(path), "copy"))
    assert read_geometries(copy)[0].symbols == (element, element)
"""


def test_each_rank_reads_and_writes_its_own_files(tmp_path):
    done = within_time([MPIEXEC, "-n", "2", sys.executable, "-c", OWN_FILES], tmp_path)
    assert done.returncode == 0, done.stderr
    assert len(list(tmp_path.glob("*-copy.*"))) == 5


def commands_and_flags(command, path=()):
    yield path, {flag for p in command.params for flag in p.opts if flag.startswith("--")}
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands_and_flags(inner, (*path, name))


def test_every_command_and_flag_has_a_case():
    lines = [case.split() for case in (RUNS | REFUSED | OTHERS).values() if isinstance(case, str)]
    commands = dict(commands_and_flags(typer.main.get_command(app)))
    assert "--afresh" in commands["run",]
    for path, flags in commands.items():
        cases = [words for words in lines if tuple(words[: len(path)]) == path]
        assert cases, f"no case runs lridft {' '.join(path)}"
        if " ".join(path) in ("excite", "interaction", "bands", "eos"):  # their SCF is that of run
            flags -= commands["run",]
        if " ".join(path) not in REFUSED:
            assert flags - {word for words in cases for word in words} == set(), path
