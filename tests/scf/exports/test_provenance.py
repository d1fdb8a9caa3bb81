"""Every output says what was computed, and a run says what it has reason to doubt."""

import io
import json
from contextlib import chdir, redirect_stdout
from importlib.metadata import version
from pathlib import Path

import ase.io
import h5py
import numpy as np
import pytest

import lri
import lridft
from lri.damping import Damping
from scf.cli import main
from scf.inputs import build_molecule
from tests.molecules import assert_near, g2, mole, symmetric

HYDROGEN = "2\nenergy_hartree=-9.876543210\nH 0 0 0\nH 0 0 0.76\n"
DEFAULTS = {
    "xc": "pbe",
    "basis": "def2-svp",
    "pseudo": None,
    "aux": "normal",
    "grid": 3,
    "solvent": None,
    "version": version("lridft"),
}
CHOSEN = {"basis": "gth-dzv", "pseudo": "gth-pbe", "aux": "coarse", "grid": 1, "solvent": "water"}
COMMANDS = {
    "run": "run h2.xyz --output run.h5",
    "optimize": "optimize h2.xyz --output optimize.h5 --output-xyz optimize.xyz",
    "scan": "optimize h2.xyz --output scan.h5 --output-xyz scan.xyz --scan",
    "frequencies": "frequencies h2.xyz --output frequencies.h5",
    "compare": "compare run.h5 --fit local-whole",
}


def printed(*words):
    with redirect_stdout(io.StringIO()) as out:
        assert main(list(words)) == 0
    return out.getvalue()


def named(record):
    return {key: record[key] for key in DEFAULTS}


class Outputs:
    """The JSON and the files of all commands, with one choice of flags."""

    def __init__(self, folder, chosen):
        self.folder, self._chosen, self.records = folder, chosen, {}
        flags = [f"--{key}={value}" for key, value in chosen.items()]
        (folder / "h2.xyz").write_text(HYDROGEN)
        for name, line in COMMANDS.items():
            words = line.split() + ["distance 1 2 0.7 0.8 2"] * (name == "scan")
            with chdir(folder):
                out = printed(*words, "--json", *flags * (name != "compare"))
            self.records[name] = [json.loads(row) for row in out.splitlines()]

    def expected(self, command):
        method = DEFAULTS | ({"grid": 4} if command == "frequencies" else {}) | self._chosen
        # A comparison names the grid on which it measures, which is never below level 3.
        return method | ({"grid": 3} if command == "compare" else {})


@pytest.fixture(scope="module", params=[{}, CHOSEN], ids=["defaults", "chosen"])
def outputs(request, tmp_path_factory):
    return Outputs(tmp_path_factory.mktemp("outputs"), request.param)


@pytest.fixture
def hydrogen(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("h2.xyz").write_text(HYDROGEN)
    return "h2.xyz"


@pytest.mark.parametrize("command", COMMANDS)
def test_the_json_names_the_method(outputs, command):
    found = [named(record) for record in outputs.records[command]]
    assert found == [outputs.expected(command)] * (2 if command == "scan" else 1)


@pytest.mark.parametrize("command", ["run", "optimize", "scan", "frequencies"])
def test_the_result_file_names_the_method(outputs, command):
    path = outputs.folder / f"{command}.h5"
    assert named(lridft.load(path).summary()) == outputs.expected(command)
    with h5py.File(path) as file:
        assert named(json.loads(bytes(file["method"][()]))) == outputs.expected(command)


@pytest.mark.parametrize("name", ["optimize", "optimize-trajectory", "scan", "scan-trajectory"])
def test_each_frame_of_an_xyz_file_names_the_method(outputs, name):
    present = {key: value for key, value in outputs.expected(name).items() if value is not None}
    frames = ase.io.read(outputs.folder / f"{name}.xyz", ":")
    assert frames
    for atoms in frames:
        assert {key: atoms.info[key] for key in DEFAULTS.keys() & atoms.info} == present


def test_the_last_geometry_reads_back(outputs):
    path, result = outputs.folder / "optimize.xyz", lridft.load(outputs.folder / "optimize.h5")
    assert_near(build_molecule(path).atom_coords(), result.mol.atom_coords(), 1e-7)
    assert_near(ase.io.read(path).positions, result.mol.atom_coords("angstrom"), 1e-7)


def test_a_field_is_a_vector_in_the_comment(hydrogen):
    printed("optimize", hydrogen, "--basis=6-31g", "--grid=0", "--electric-field=0,0,0.001")
    assert_near(ase.io.read("h2-optimized.xyz").info["electric_field"], [0, 0, 0.001], 0)


def test_a_comment_with_commas_keeps_the_molecule(hydrogen):
    Path("hhe.xyz").write_text("2\n\nH 0 0 0\nHe 0 0 0.8\n")
    basis, flags = "6-31g,H=6-31g(d,p)", "--charge 1 --grid 1"
    printed("optimize", "hhe.xyz", "--basis", basis, "--output", "hhe.h5", *flags.split())
    expected, atoms = lridft.load("hhe.h5").mol, ase.io.read("hhe-optimized.xyz")
    assert (atoms.info["basis"], atoms.info["charge"]) == (basis, 1)
    for source in ("hhe-optimized.xyz", atoms):
        mol = build_molecule(source)
        assert (mol.elements, mol.charge, mol.spin) == (["H", "He"], 1, 0)
        assert_near(mol.atom_coords(), expected.atom_coords(), 1e-7)


@pytest.mark.parametrize(
    "words",
    [["run"], ["optimize"], ["optimize", "--scan", "distance 1 2 0.7 0.8 2"], ["frequencies"]],
    ids=["run", "optimize", "scan", "frequencies"],
)
def test_the_header_names_the_method(hydrogen, words):
    out = printed(*words, hydrogen, *(f"--{key}={value}" for key, value in CHOSEN.items()))
    method = "pbe/gth-dzv (4 functions) with gth-pbe, auxiliary set coarse, grid 1"
    assert out.count(f"{method}, lridft {version('lridft')}\n  in water by C-PCM") == 1


def test_the_header_fills_in_the_defaults(hydrogen):
    method = "pbe/def2-svp (10 functions), auxiliary set normal, grid 3, lridft "
    assert method in printed("optimize", hydrogen)


@pytest.mark.parametrize(
    ("source", "options", "basis", "pseudo"),
    [
        (mole("He", "cc-pvdz"), {}, "cc-pvdz", None),
        (mole("He", "cc-pvdz"), {"basis": "6-31g"}, "6-31g", None),
        (mole("He", {"He": [[0, [1.0, 1.0]]]}), {}, "custom", None),
        (mole("He", "gth-dzvp", pseudo="gth-pade"), {}, "gth-dzvp", "gth-pade"),
        (ase.Atoms("He"), {"xc": "r2scan-3c"}, "def2-mtzvpp", None),
        (ase.Atoms("He"), {"basis": "gth-dzvp"}, "gth-dzvp", "gth-pbe"),
        (ase.Atoms("Sr"), {}, "def2-svp", "ecp of def2-svp"),
        (mole("Sr", "def2-svp", ecp="lanl2dz"), {}, "def2-svp", "ecp of lanl2dz"),
    ],
)
def test_sets_that_no_option_names_are_named_too(source, options, basis, pseudo):
    method = lridft.run(source, grid=0, **options).method()
    assert (method["basis"], method["pseudo"] and method["pseudo"].lower()) == (basis, pseudo)


def test_compare_repeats_no_energy_from_the_comment(hydrogen):
    out = printed("compare", hydrogen, "--fit", "local-whole")
    assert "h2.xyz (pbe/def2-svp)" in out
    assert "9.8765" not in out


@pytest.mark.parametrize(
    ("change", "remarks"),
    [
        ({}, []),
        ({"xc": "PBE,PBE", "basis": "6-31G"}, []),
        ({"xc": "blyp"}, ["The restart was computed with pbe. This run uses blyp."]),
        (
            {"basis": None},
            ["The restart was computed in the basis 6-31g. This run uses def2-svp."],
        ),
    ],
)
def test_a_restart_says_how_its_method_differs(hydrogen, caplog, change, remarks):
    options = {"basis": "6-31g", "grid": 0}
    lridft.run(hydrogen, output="h2.h5", **options)
    lridft.run(hydrogen, restart="h2.h5", **options | change)
    assert caplog.messages == remarks


def test_a_restart_says_that_its_range_separation_differs(hydrogen, caplog):
    options = {"basis": "6-31g", "grid": 0, "xc": "wb97x"}
    lridft.run(hydrogen, restart=lridft.run(hydrogen, omega=0.2, **options), **options)
    assert "The restart was computed with" in caplog.text


def test_a_restart_tells_two_sets_without_a_name_apart(caplog):
    first, second = (mole("He", {"He": [[0, [a, 1.0]], [0, [4.0, 1.0]]]}) for a in (0.5, 0.6))
    lridft.run(second, grid=0, restart=lridft.run(first, grid=0))
    assert "The restart was computed in" in caplog.text


def test_an_optimisation_does_not_take_its_steps_for_another_method(hydrogen, caplog):
    steps = []
    lridft.optimize(hydrogen, callback=steps.append, frequencies=True, **CHOSEN)
    assert len(steps) > 1
    assert [named(step.method()) for step in steps] == [DEFAULTS | CHOSEN] * len(steps)
    assert "restart" not in caplog.text


@pytest.mark.parametrize(("xc", "is_unbound"), [("pbe", True), ("hf", False)])
def test_an_unbound_highest_orbital_is_warned_of(caplog, xc, is_unbound):
    result = lridft.run(mole("F", "6-31+g", charge=-1), xc=xc, grid=1)
    assert (result.homo > 0) == ("orbital is unbound" in caplog.text) == is_unbound


def test_the_public_damped_fit_has_the_damping_of_the_scf():
    mol = g2("H2O", "6-31++g")
    fit, density = lri.LocalFit(mol, "coarse"), symmetric(mol.nao)
    default, stated, weak = (
        lri.DampedFit(fit, np.zeros_like(density), damping).coefficients(density)
        for damping in (None, Damping(fit.basis, 3e-3), Damping(fit.basis, 3e-4))
    )
    assert_near(default, stated, 1e-12)
    assert abs(default - weak).max() > 1e-3
    assert lridft.Thresholds().damping == 3e-3
