"""Files of point charges are read as they state, and never guessed at."""

import numpy as np
import pytest
from ase.units import Bohr
from pyscf import qmmm, scf

import lridft
from scf.inputs.point_charges import read_point_charges
from tests.molecules import allowed, assert_near, g2

WATER = g2("H2O", "sto-3g")
COLUMNS = {
    "x": [0.0, 0.76, -0.76],
    "y": [2.9, 3.4, 3.4],
    "z": [-0.4, -0.6, -0.6],
    "q": [-0.834, 0.417, 0.417],
    "e": ["O", "H", "H"],
    "i": [1, 2, 3],
    "a": [0.5, 1.5, 2.5],
}
PLACES = np.transpose([COLUMNS[axis] for axis in "xyz"])


def rows(order):
    return "".join(" ".join(str(COLUMNS[column][i]) for column in order) + "\n" for i in range(3))


@pytest.fixture
def read(tmp_path):
    def of_text(text, unit="angstrom"):
        (tmp_path / "q.pc").write_text(text, encoding="utf-8")
        return read_point_charges(tmp_path / "q.pc", unit, WATER)

    return of_text


@pytest.mark.parametrize(
    ("heading", "order"),
    [
        ("", "xyzq"),
        ("# charges within 5 bohr of the solute", "xyzq"),
        ("x y z value", "xyzq"),
        ("3\nx y z q", "xyzq"),
        ("3\n# point charges: x y z q", "xyzq"),
        ("3\nq x y z", "qxyz"),
        ("3 ! q, x, y, z", "qxyz"),
        ("# Q X Y Z\n3\nthree charges", "qxyz"),
        ("3\nTIP3P water (charge x y z)", "qxyz"),
        ("# format: qxyz", "qxyz"),
        ('"Charge (e)";"x (Å)";"y (Å)";"z (Å)"', "qxyz"),
        ("partial_charge,pos_x,pos_y,pos_z", "qxyz"),
        ("z q y x", "zqyx"),
        ("id element x y z charge", "iexyzq"),
        ("3\nq x y z element in angstrom", "qxyze"),
        ("3\nq x y z ignore in angstrom", "qxyza"),
    ],
)
def test_columns_are_read_as_named(heading, order, read, caplog):
    found = read(f"{heading}\n{rows(order)}")
    assert_near(found.positions * Bohr, PLACES, 1e-8)
    assert found.charges.tolist() == COLUMNS["q"]
    assert np.isinf(found.exponents).all()
    assert "WARNING" not in caplog.text


@pytest.mark.parametrize(
    ("heading", "order"),
    [("", "xyzqa"), ("x y z q", "xyzqa"), ("q exponent (bohr^-2) x y z", "qaxyz")],
)
def test_exponents_are_read_and_their_unit_is_not_that_of_the_positions(heading, order, read):
    found = read(f"{heading}\n{rows(order)}")
    assert found.exponents.tolist() == COLUMNS["a"]
    assert_near(found.positions * Bohr, PLACES, 1e-8)


@pytest.mark.parametrize(
    ("heading", "of_geometry", "in_angstrom"),
    [
        ("x y z q", "bohr", Bohr),
        ("x y z q in bohr", "angstrom", Bohr),
        ("# units: Bohr", "angstrom", Bohr),
        ("bohr", "angstrom", Bohr),
        ("# positions in a.u.", "angstrom", Bohr),
        ("x/au y/au z/au q/e", "angstrom", Bohr),
        ("# charges in a.u.", "angstrom", 1),
        ("x(A) y(A) z(A) q(a.u.)", "bohr", 1),
        ("# converted from bohr", "angstrom", 1),
        ("# Ångström", "bohr", 1),
        ("x_nm y_nm z_nm q", "angstrom", 10),
    ],
)
def test_a_stated_unit_wins_over_that_of_the_geometry(heading, of_geometry, in_angstrom, read):
    found = read(f"{heading}\n{rows('xyzq')}", of_geometry)
    assert_near(found.positions * Bohr, in_angstrom * PLACES, 1e-7)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("3\n" + rows("qxyz"), "line 1: .* could be x y z q or q x y z; name the columns"),
        ("3\nthree charges\n" + rows("xyzq"), "could be x y z q or q x y z"),
        ("3\n" + rows("qxyze"), "could be x y z q or q x y z"),
        ("3\nq x y z\n" + rows("qxyza"), "line 3: expected q x y z, .* name each column"),
        ("3\nq x y z element\n" + rows("qxyze"), "could be in bohr, as xtb writes them"),
        ("q x y z hardness\n" + rows("qxyza"), "'hardness' cannot be used"),
        ("Ladung x y z\n" + rows("qxyz"), "cannot tell the columns"),
        ("# q comes before x y z\n" + rows("qxyz"), "cannot tell the columns"),
        ("a b c d\n" + rows("qxyz"), "line 1: expected charges, or a heading"),
        ("# x y z q\nq x y z\n" + rows("qxyz"), "line 2: the columns were named otherwise"),
        ("# bohr\nx y z q in angstrom\n" + rows("xyzq"), "both angstrom and bohr"),
        ("x y z q (a.u.)\n" + rows("xyzq"), "atomic units could mean"),
        ("O 0 3 0 -0.8\n" + rows("xyzq"), "line 1: 'O' is not a finite number"),
        ("#DIV/0!,2.9,-0.4,-0.8\n" + rows("xyzq"), "line 1: '#DIV/0!' is a spreadsheet's error"),
        ("1,234.5 0 0 1", "commas could be"),
    ],
)
def test_what_has_two_readings_is_refused(text, message, read):
    with pytest.raises(lridft.InputError, match=message):
        read(text)


@pytest.mark.parametrize("text", [rows("qxyz"), "-1 0 0 3", "1 3 0 0", "0.4 2 1 5\n-0.7 3 1 -6"])
def test_bare_rows_that_start_with_charges_get_a_warning(text, read, caplog):
    read(text)
    assert "its first column looks like the charges" in caplog.text


def test_orcas_file_gives_pyscfs_energy(tmp_path):
    (tmp_path / "q.pc").write_text("3\n# q x y z\n" + rows("qxyz"))
    result = lridft.run(WATER, xc="hf", point_charges=tmp_path / "q.pc")
    peer = qmmm.mm_charge(scf.RHF(WATER), PLACES, COLUMNS["q"], unit="angstrom")
    assert_near(result.energy, peer.kernel(), allowed(WATER))
