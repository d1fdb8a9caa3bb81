"""`lridft compare`: its tables, its report, and what it refuses."""

import base64
import csv
import dataclasses
import json
import shutil
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from ase.build import molecule
from ase.io.cube import read_cube
from ase.units import Bohr
from pyscf import dft, gto

import scf
from integrals import Basis
from lri import LocalFit
from scf.cli import main
from scf.tasks.comparison.output.density_plots import line_figure, plane_figure
from scf.tasks.comparison.output.sections import choose_line, choose_plane

ODD_NAME = "<b>bold =1+1 $x^$ \x1b[31m.xyz"
WATER = "3\n\nO 1 2 3.1\nH 1.2 2.75 2.5\nH 0.9 1.25 2.55\n"
ODD_SET = "=1+1 <i>$^$.nw"
KEYS = [
    "fit",
    "aux",
    "n_functions",
    "electron_error",
    "l1_norm",
    "l2_norm",
    "self_energy",
    "hartree_error",
    "robust_hartree_error",
    "xc_error",
    "dipole_error",
    "negative_charge",
    "condition_number",
    "seconds",
    "memory_bytes",
]


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    (folder / "water.xyz").write_text(WATER)
    (folder / "two.xyz").write_text(2 * WATER)
    (folder / "moved.xyz").write_text(WATER.replace("3.1", "3.11"))
    (folder / "no-s.nw").write_text("O P\n1.0 1.0\nH P\n1.0 1.0\n")
    (folder / "notes.txt").write_text("mine")
    options = {"basis": "6-31g", "grid": 0}
    result = scf.run(folder / "water.xyz", output=folder / "pbe.h5", **options)
    scf.run(folder / "water.xyz", output=folder / "lda.h5", xc="svwn", **options)
    scf.run(folder / "moved.xyz", output=folder / "moved.h5", **options)
    scf.run(folder / "water.xyz", output=folder / "gth.h5", basis="gth-szv", grid=0)
    dataclasses.replace(result, converged=False).save(folder / "failed.h5")
    main(["aux", "O", "H", "--aux", "coarse", "--output", str(folder / ODD_SET)])
    return folder


@pytest.fixture
def compare(inputs, tmp_path, monkeypatch, capsys):
    """Runs the command among copies of the inputs, and returns its status and both streams."""
    shutil.copytree(inputs, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    capsys.readouterr()
    return lambda line, *more: (main(["compare", *line.split(), *more]), *capsys.readouterr())


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_json_csv_and_python_give_the_same_numbers(compare):
    status, out, _ = compare("pbe.h5 --aux coarse --aux normal --grid 0 --json --csv t.csv")
    record, expected = json.loads(out), scf.compare("pbe.h5", aux=["coarse", "normal"], grid=0)
    assert status == 0
    assert record["energy"] == scf.load("pbe.h5").energy
    assert record.keys() == {
        *("energy", "converged", "n_atoms", "charge", "multiplicity", "dipole", "n_basis"),
        *("n_electrons", "xc", "grid", "rows", "skipped"),
        *("basis", "pseudo", "aux", "exchange", "solvent", "version", "scf"),
    }
    with Path("t.csv").open(newline="") as file:
        lines = list(csv.DictReader(file))
    assert len(lines) == 8
    for plain, line, row in zip(record["rows"], lines, expected.rows, strict=True):
        assert list(plain) == [*KEYS, "worst_pairs"]
        assert line == {key: str(plain[key]) for key in KEYS}
        assert plain["self_energy"] == pytest.approx(row.self_energy, abs=1e-11, rel=0)
    worst, pair = record["rows"][0]["worst_pairs"][0], expected.rows[0].pairs[0]
    assert worst["atoms"] == [("O1", "H2", "H3")[atom] for atom in pair.atoms]


def test_the_report_is_self_contained_and_keeps_text_as_text(compare):
    Path(ODD_NAME).write_text(WATER)
    line = "--basis 6-31g --grid 0 --report a/b --csv a/b/t.csv --plane 3,1,2 --bond 2,3"
    status, out, _ = compare(line, "--aux", ODD_SET, ODD_NAME)
    page = Page("a/b/index.html")
    assert status == 0
    assert "<b>bold =1+1 $x^$" in page.text
    assert f"local-whole, {ODD_SET}" in page.text
    assert "plane through H3, O1 and H2" in page.text
    assert "line through H2 and H3" in page.text
    assert not page.tags & {"b", "i", "script"}
    assert all(address.startswith("data:") for address in page.addresses)
    shown = [base64.b64decode(own.partition(",")[2]) for own in page.addresses if "png" in own[:20]]
    names = "plane", "bond", "sizes", "pairs"
    assert shown == [Path(f"a/b/{name}.png").read_bytes() for name in names]
    assert f"local-whole,'{ODD_SET}," in Path("a/b/t.csv").read_text()
    assert "<b>bold =1+1" in out
    assert "\x1b" not in out + page.text

    # A report of two results replaces this one, with the plots that it has no use for.
    Path("a/b/notes.txt").write_text("mine")
    status, out, _ = compare("pbe.h5 lda.h5 --grid 0 --report a/b --csv a/b/t.csv")
    assert status == 0
    assert "pbe.h5 (pbe/6-31g) against lda.h5 (svwn/6-31g)" in out
    left = {path.name for path in Path("a/b").iterdir()}
    assert left == {"index.html", "plane.png", "bond.png", "t.csv", "notes.txt"}


def test_ase_reads_the_cubes_with_atoms_and_values_in_place(tmp_path):
    atoms = "H 1 2 3; I 1.6 2.9 4.2; ghost-He 0 2 3"
    mol = gto.M(atom=atoms, basis={"default": "6-31g", "I": "lanl2dz"}, ecp={"I": "lanl2dz"})
    matrix = mol.RHF().run(verbose=0, conv_tol=1e-4).make_rdm1()
    comparison = scf.compare(mol, matrix, fits="local-whole", aux="coarse", grid=0)
    comparison.write_report(tmp_path, cubes=True)
    cubes = []
    for name in ("true", "fitted-1", "difference-1"):
        with (tmp_path / f"{name}.cube").open() as file:
            cubes.append(cube := read_cube(file))
        assert cube["atoms"].get_chemical_symbols() == ["H", "I", "X"]
        positions = mol.atom_coords(unit="angstrom")
        np.testing.assert_allclose(cube["atoms"].positions, positions, atol=1e-6, rtol=0)
    true, fitted, difference = (own["data"].ravel()[::37] for own in cubes)
    indices = np.indices(cube["data"].shape).reshape(3, -1).T[::37]
    points = (cube["origin"] + indices @ cube["spacing"]) / Bohr
    rho = dft.numint.eval_rho(mol, mol.eval_gto("GTOval_sph", points), matrix)
    fit = LocalFit(mol, "coarse")
    expected = fit.density(fit.coefficients(matrix), points)
    np.testing.assert_allclose(true, rho, atol=1e-10, rtol=1e-5)
    np.testing.assert_allclose(fitted, expected, atol=1e-9, rtol=1e-5)
    np.testing.assert_allclose(difference, rho - expected, atol=1e-9, rtol=1e-5)


def test_the_plots_share_a_symmetric_scale_and_show_the_residual(inputs):
    first, second = scf.load(inputs / "pbe.h5"), scf.load(inputs / "lda.h5")
    fits, basis = scf.compare(first, aux="coarse", grid=0), Basis.from_pyscf(first.mol)
    figure = plane_figure(fits._true, fits._densities, fits.rows, choose_plane(basis, None))
    levels = np.array([panel.collections[0].levels for panel in figure.axes[:3]])
    np.testing.assert_array_equal(levels, 3 * [-levels[0, ::-1]])

    two, line = scf.compare(first, second, grid=0), choose_line(basis, (1, 0))
    x, drawn = line_figure(two._true, two._densities, two.rows, line).axes[1].lines[0].get_data()
    start, end = first.mol.atom_coords()[[1, 0]]
    points = start + np.outer(x / Bohr, end - start) / np.linalg.norm(end - start)
    change = first.density_matrix - second.density_matrix
    expected = dft.numint.eval_rho(first.mol, first.mol.eval_gto("GTOval_sph", points), change)
    np.testing.assert_allclose(drawn, expected, atol=1e-7, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "held"), [("O", 1), ("CO2", 3), ("C6H6", 12), ("CH4", 3), ("CH3CH2OH", 5)]
)
def test_the_automatic_plane_holds_as_many_atoms_as_a_plane_can(name, held):
    atoms = molecule(name)
    atoms.rotate(37, (1, 2, 3))
    basis = Basis.from_name("sto-3g", list(atoms.symbols), atoms.positions + 5, unit="angstrom")
    plane = choose_plane(basis, None)
    np.testing.assert_allclose(plane.axes @ plane.axes.T, np.eye(2), atol=1e-12, rtol=0)
    assert plane.holds(basis.centres).sum() == held


def test_three_atoms_on_a_line_make_no_plane():
    basis = Basis.from_name("sto-3g", "COO", molecule("CO2").positions, unit="angstrom")
    with pytest.raises(scf.InputError, match="lie on one line"):
        choose_plane(basis, (0, 1, 2))


def test_a_skipped_fit_is_named_in_terminal_and_page(compare):
    status, out, _ = compare("pbe.h5 --grid 0 --memory 100MB")
    assert status == 0
    assert "global-coulomb with normal is skipped" in out
    assert "worst pairs of local-difference" in out
    assert compare("pbe.h5 --grid 0 --memory 100MB --fit global-overlap --report r")[0] == 0
    assert "global-overlap with normal is skipped" in Page("r/index.html").text


@pytest.mark.parametrize(
    "line", ["water.xyz --max-cycles 1 --grid 0", "failed.h5", "pbe.h5 failed.h5"]
)
def test_an_unconverged_density_is_not_compared(compare, line):
    status, out, err = compare(f"{line} --json --report r")
    assert status == 3
    assert json.loads(out)["converged"] is False
    assert "rows" not in json.loads(out)
    assert "converge" in err
    assert not Path("r").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("absent.xyz", "absent.xyz"),
        ("absent.h5", "no such file"),
        ("two.xyz", "--frame"),
        ("water.xyz pbe.h5", "run it first"),
        ("pbe.h5 lda.h5 pbe.h5", "one file or two"),
        ("pbe.h5 moved.h5", "different geometries"),
        ("pbe.h5 gth.h5", "core potential"),
        ("pbe.h5 lda.h5 --aux fine", "choose no fit"),
        ("pbe.h5 --basis def2-tzvp", "--basis does not apply"),
        ("pbe.h5 --xc pbee", "unknown functional"),
        ("water.xyz --fit global-colomb", "global-coulomb"),
        ("water.xyz --aux nonsense", "auxiliary set"),
        ("water.xyz --aux no-s.nw", "no s function"),
        ("water.xyz --fit all --attenuation nan", "must be positive"),
        ("water.xyz --attenuation 0.2", "not the fit global-attenuated"),
        ("water.xyz --cubes", "--cubes needs --report"),
        ("water.xyz --report r --plane 1,2,4", "3 different atoms"),
        ("water.xyz --report r --plane 0,1,2", "from 1"),
        ("water.xyz --report r --bond 1,1", "2 different atoms"),
        ("water.xyz --report notes.txt/r", "is no folder"),
        ("water.xyz --report r --csv r/index.html", "needs the name"),
        ("water.xyz --report r --csv r", "needs the name"),
        ("water.xyz --csv water.xyz", "will not overwrite"),
        ("water.xyz --csv absent/t.csv", "cannot write"),
    ],
)
def test_bad_input_gets_one_line_before_any_scf(compare, monkeypatch, line, message):
    monkeypatch.setattr(
        "scf.tasks.single_point.driver.run", lambda *_, **__: pytest.fail("the SCF ran")
    )
    before = set(Path().iterdir())
    status, out, err = compare(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert set(Path().iterdir()) == before


@pytest.mark.parametrize("name", ["index.html", "plane.png", "true.cube", "fitted-2.cube"])
def test_a_report_spares_the_users_files(compare, name):
    Path(name).write_text("mine")
    status, _, err = compare("water.xyz --report . --cubes")
    assert status == 2
    assert f"will not overwrite {name}" in err
    assert Path(name).read_text() == "mine"


def test_only_the_report_needs_matplotlib(compare, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert compare("pbe.h5 --grid 0 --aux coarse --csv t.csv")[0] == 0
    status, _, err = compare("water.xyz --report r")
    assert status == 2
    assert "[plot]" in err


@pytest.mark.parametrize(
    ("options", "matrix", "message"),
    [
        ({}, None, "needs a density matrix"),
        ({}, np.eye(3), r"shape \(2, 2\)"),
        ({}, np.full((2, 2), np.nan), "NaN"),
        ({"cart": True}, np.eye(2), "Cartesian"),
    ],
)
def test_python_refuses_what_is_no_density(options, matrix, message):
    with pytest.raises(scf.InputError, match=message):
        scf.compare(gto.M(atom="H 0 0 0; H 0 0 0.74", **options), matrix)
