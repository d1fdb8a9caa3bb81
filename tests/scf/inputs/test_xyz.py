"""xyz files as they are really saved."""

import io
import re
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from integrals.basis import BOHR_IN_ANGSTROM
from integrals.library.elements import SYMBOLS
from integrals.machinery.text import MAX_FILE_BYTES
from scf.errors import InputError
from scf.inputs import Geometry, format_xyz, parse_xyz, read_xyz
from scf.inputs.geometry import MAX_ATOMS

ATOMS = "O 0.01 0.0 0.117\nH 0.0 0.757 -0.469\nH 0.0 -0.757 -0.469\n"
WATER = "3\nwater\n" + ATOMS
POSITIONS = np.array([[0.01, 0, 0.117], [0, 0.757, -0.469], [0, -0.757, -0.469]])
QM9 = (
    "3\ngdb 3" + "\t1.5" * 15 + "\n" + ATOMS.replace("\n", "\t-0.5\n") + "16.0\t38.0\t39.0\t40.0\n"
    "O\tO\nInChI=1S/H2O/h1H2\tInChI=1S/H2O/h1H2\n"
)
AMMONIA_IN_BOHR = "N 0 0 0\nH 1.8 0 0.7\nH -0.9 1.55 0.7\nH -0.9 -1.55 0.7\n"
SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=300)


def under(comment, atoms=ATOMS):
    return f"3\n{comment}\n{atoms}"


def labelled(*labels):
    rows = zip(labels, ATOMS.splitlines(), strict=True)
    return under("", "".join(f"{label}{row[1:]}\n" for label, row in rows))


SAME_AS_WATER = {
    **{
        encoding: under("Wasser, Å").encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp437")
    },
    "Shift JIS": under("水").encode("shift_jis"),
    "CRLF": WATER.replace("\n", "\r\n"),
    "CR": WATER.replace("\n", "\r"),
    "no final newline": WATER.rstrip(),
    "tabs": WATER.replace(" ", "\t"),
    "commas": WATER.replace(" ", ","),
    "commas and spaces": WATER.replace(" ", ", "),
    "spreadsheet": "3,,,\n,,,\n" + ATOMS.replace(" ", ",") + ",,,\n",
    "non-breaking spaces": WATER.replace(" ", "\xa0").encode("cp1252"),
    "blank lines": "\n \n" + WATER + "\n\n",
    "double spacing": WATER.replace("\n", "\r\r\n"),
    "empty comment": under(""),
    "no comment": "3\n" + ATOMS,
    "number as comment": under("7"),
    "numbers as comment": under("1 0.5 -76.4 0.001"),
    "formula as comment": under("H2O 0.96 0.96 104.5"),
    "no header": ATOMS,
    "title alone": "water\n" + ATOMS,
    "lower case": WATER.lower(),
    "atomic numbers": labelled(8, 1, 1),
    "labels": labelled("O1", "H12", "h_3a"),
    "isotopes": labelled("O", "D", "T"),
    "exponents": WATER.replace("0.01", "1e-2").replace("0.117", "1.17D-01"),
    "Mathematica": WATER.replace("0.01", "1.*^-2"),
    "Unicode minus": WATER.replace("-", "\u2212"),
    "decimal commas": WATER.replace(".", ","),
    "decimal commas and semicolons": WATER.replace(".", ",").replace(" ", ";"),
    "extra columns": under("", ATOMS.replace("\n", " 0.3 fixed\n")),
    "QM9": QM9,
    "molecule in a box": under('Lattice="9 0 0 0 9 0 0 0 9" pbc="F F F"'),
    "cell as a word": under('cell=3 step=10 supercell="2 2 2" box: 12.5 A, unit_cell="salt"'),
    "JSON of a molecule": under(
        '{"cell": [9, 9, 9], "pbc": [false, false, false], "charge": null}'
    ),
    "extended": under(
        "Properties=charge:R:1:pos:R:3:species:S:1",
        re.sub(r"(?m)^(\w) (.*)", r"0.5 \2 \1", ATOMS),
    ),
}


@pytest.mark.parametrize("content", SAME_AS_WATER.values(), ids=SAME_AS_WATER)
def test_every_way_of_saving_gives_the_same_molecule(content, caplog):
    (water,) = parse_xyz(content)
    assert (water.symbols, water.charge, water.multiplicity) == (("O", "H", "H"), None, None)
    np.testing.assert_allclose(water.coordinates * BOHR_IN_ANGSTROM, POSITIONS, atol=1e-15, rtol=0)
    assert not caplog.text


@pytest.mark.parametrize(
    ("comment", "state"),
    [
        ("charge=-1", (-1, None)),
        ("charge=-1=", (-1, None)),
        ("Charge: +2, Multiplicity: 3", (2, 3)),
        ("charge = \u22121 mult=2", (-1, 2)),
        ('total_charge="1.0"', (1, None)),
        ("cation (charge 1, multiplicity 2)", (1, 2)),
        ("charge=2-", (-2, None)),
        ("0 3", (0, 3)),
        ('{"charge": -1, "multiplicity": 2}', (-1, 2)),
        ('{"ligand":{"charge":-1},"charge":1,"mult":"4"}', (1, 4)),
        ("water {'charge': 2}", (2, None)),
        ("multiplicity=Triplet", (None, 3)),
        ("charge=1 spin=3/2", (1, 4)),
        ("charge_a=1 charge_b=-1 mult_a=2", (None, None)),
        ("partial_charge=0.4 charge transfer state", (None, None)),
        ("0 0", (None, None)),
        ("1 2 3", (None, None)),
    ],
)
def test_the_comment_line_states_charge_and_multiplicity(comment, state):
    (water,) = parse_xyz(under(comment))
    assert (water.charge, water.multiplicity) == state


@pytest.mark.parametrize("label", ["@O", "Gh(O)", "ghost-O", "X-O", "GHOST_o1"])
def test_ghosts_are_marked(label):
    (water,) = parse_xyz(labelled(label, "H", "H"))
    assert (water.symbols, water.ghosts) == (("O", "H", "H"), (0,))


def test_frames_keep_their_own_atoms_and_comments():
    frames = parse_xyz(QM9 + "\n\n1\ncharge=1\nLi 0 0 0\n3\n" + ATOMS + WATER)
    assert [(len(f.symbols), f.charge) for f in frames] == [(3, None), (1, 1), (3, None), (3, None)]


def test_standard_input_and_bohr(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(WATER.encode("utf-16"))))
    np.testing.assert_array_equal(read_xyz("-", unit="Bohr")[0].coordinates, POSITIONS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no atoms"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        ("4\nwater\n" + ATOMS, "line 1: the atom count is 4, but 3"),
        ("4\nwater\n" + ATOMS + WATER, "line 1: the atom count is 4, but 3"),
        ("4\n1 0.5 -76.4 0.001\n" + ATOMS, "line 1: the atom count is 4, but 3"),
        ("2\nwater\n" + ATOMS, "line 5: more atoms than the count of 2"),
        ("2\n\n" + ATOMS, "line 5: more atoms"),
        ("2\n" + ATOMS, "line 4: more atoms"),
        (labelled("O", "Xx", "H"), "line 4: unknown element 'Xx'"),
        ("3\n" + ATOMS.replace("O", "Q"), "line 2: unknown element 'Q'"),
        (ATOMS.replace("O", "Q"), "line 1: unknown element 'Q'"),
        (ATOMS.replace("O", "Oxygen").replace("\n", " 0.5\n"), "line 1: unknown element"),
        (ATOMS.replace("0.01 0.0 0.117", "0.01"), "line 1: expected an element and x, y, z"),
        (ATOMS.replace("0.01 0.0 0.117", "*** *** ***"), "line 1: the coordinate"),
        (WATER.replace("0.117", "NaN"), "line 3: the coordinate 'NaN'"),
        (WATER.replace("0.117", "1e999"), "line 3: the coordinate '1e999'"),
        (WATER.replace("0.117", "1e9"), "line 3: coordinates must be"),
        (WATER.replace(" 0.117", ""), "line 3: expected an element and x, y, z"),
        (WATER.replace("-0.757", "0.757"), "lines 4 and 5: H and H are on top of each other"),
        (WATER.replace(".", ",").replace(" ", ","), "line 3: commas could be"),
        (under('Lattice="9 0 0 0 9 0 0 0"'), "line 2: Lattice= needs nine"),
        (under('pbc="F F T"'), "line 2: pbc= is periodic"),
        (WATER + "VEC1 9.0 0.0 0.0\n", "line 6: .*periodic"),
        (under("charge=0.5"), "line 2: the charge must be a whole number"),
        (under("charge=1 charge=2"), "line 2: the charge is stated as both"),
        (under("Properties=species:S:1:pos:R:3:mass:R:1"), "line 3: Properties= gives 5"),
        (labelled("O 8.0", "H 1.0", "H 1.0"), "line 3: a column of indices or nuclear charges"),
        (labelled("O -1", "H 0", "H 0"), "line 3: .* freeze codes"),
        ("N 0 0 0\nCA 0 0 1.47", "line 2: CA spells Ca but is bonded like C"),
        ("O 0 0 0\nho 0 0 0.97", "line 2: ho spells Ho but is bonded like H"),
        (labelled(1, 2, 2).replace("\n", "\nAtoms. Timestep: 0", 1), "LAMMPS numbers types"),
        (AMMONIA_IN_BOHR, "pass --unit bohr, or write angstrom"),
        (under('cell="9 9 9"'), "line 2: Lattice= needs nine"),
        (under("# CELL(abcABC): 9. 9. 9. 90. 90. 90. Step: 1"), "line 2: Lattice= needs nine"),
        (under('{"ligand": {"charge": -1}}'), "line 2: .* is nested"),
        (under('{"charge": NaN}'), "line 2: the charge must be a whole number"),
        (labelled("1 8", "2 1", "3 1"), "line 3: a column of indices"),
        (ATOMS + "\n" + ATOMS.replace("0.0 ", "3.0 "), "line 5: a new frame or the same"),
    ],
)
def test_faulty_files_are_refused_by_line_and_cause(content, message):
    with pytest.raises(InputError, match=message):
        parse_xyz(content)


@pytest.mark.parametrize(
    ("content", "unit", "warning"),
    [
        ("O 0 0 0.22\nH 0 1.43 -0.89\nH 0 -1.43 -0.89", "angstrom", "--unit bohr"),
        (WATER, "bohr", "--unit"),
        (under("spin=2"), "angstrom", "--multiplicity"),
    ],
)
def test_implausible_files_get_a_warning(content, unit, warning, caplog):
    parse_xyz(content, unit)
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("element", "distance", "is_warned_of"),
    [
        ("H", 1.06, False),
        ("He", 1.08, False),
        ("Ar", 3.76, False),
        ("H", 1.4, True),
        ("N", 2.07, True),
    ],
)
def test_a_long_bond_is_not_taken_for_bohr(element, distance, is_warned_of, caplog):
    parse_xyz(f"{element} 0 0 0\n{element} 0 0 {distance}")
    assert ("--unit bohr" in caplog.text) == is_warned_of


def test_a_molecule_that_is_stretched_on_purpose_says_angstrom(caplog):
    (stretched,) = parse_xyz("in Angstrom\n" + AMMONIA_IN_BOHR)
    assert stretched.coordinates[1, 0] == pytest.approx(1.8 / BOHR_IN_ANGSTROM)
    assert not caplog.text


def test_a_metal_in_upper_case_is_the_metal(caplog):
    (frame,) = parse_xyz("CA 0 0 0\nN 0 0 2.3\nC 0 0 3.5\nHG 0 0 5.6\nCO 9 0 0\nTI 9 0 2.5")
    assert (frame.symbols, caplog.text) == (("Ca", "N", "C", "Hg", "Co", "Ti"), "")


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    for path in (tmp_path / "absent.xyz", tmp_path):
        with pytest.raises(InputError, match=f"cannot read {re.escape(str(path))}"):
            read_xyz(path)


def test_a_large_file_that_is_no_text_is_refused_unread(tmp_path):
    path = tmp_path / "large.xyz"
    with path.open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="not a text file"):
            read_xyz(path)
        assert tracemalloc.get_traced_memory()[1] < 2**23
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("header", ["", f"{MAX_ATOMS + 1}\n\n", "9" * 5000 + "\n\n"])
def test_too_many_atoms_are_refused(header):
    with pytest.raises(InputError, match="limit of 10,000"):
        parse_xyz(header + "H 0 0 0\n" * (MAX_ATOMS + 1))


def test_writing_states_the_geometrys_own_charge_and_plain_columns():
    (extended,) = parse_xyz(SAME_AS_WATER["extended"])
    (again,) = parse_xyz(format_xyz(replace(extended, charge=1)))
    assert (again.symbols, again.comment) == (("O", "H", "H"), "charge=1")
    (again,) = parse_xyz(format_xyz(again, "step 2\ncharge=0"))
    assert again.comment == "step 2 charge=1"


@st.composite
def geometries(draw):
    symbols = draw(st.lists(st.sampled_from(SYMBOLS), min_size=1, max_size=5))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    coordinates = rng.uniform(-1, 1, (len(symbols), 3)) + 3 * np.arange(len(symbols))[:, None]
    return Geometry(
        tuple(symbols),
        coordinates + draw(st.sampled_from([0, -2e4])),
        draw(st.text("aHO 12.,#Å\n", max_size=12) | st.just("H 1 2 3")),
        draw(st.integers(-3, 3)),
        draw(st.integers(1, 6)),
        tuple(draw(st.sets(st.integers(0, len(symbols) - 1)))),
    )


@settings(SEEDED, max_examples=100)
@given(st.lists(geometries(), min_size=1, max_size=3))
def test_writing_then_reading_gives_the_molecules_back(frames):
    for read, written in zip(parse_xyz("".join(map(format_xyz, frames))), frames, strict=True):
        np.testing.assert_allclose(read.coordinates, written.coordinates, atol=2e-11, rtol=0)
        assert replace(read, coordinates=written.coordinates, comment=written.comment) == written


@st.composite
def damaged_files(draw):
    text = draw(st.sampled_from([t for t in SAME_AS_WATER.values() if isinstance(t, str)]))
    start = draw(st.integers(0, len(text)))
    patch = draw(st.text(max_size=3) | st.sampled_from(["\n", ",", "e308", '"', " 0 ", "charge="]))
    return text[:start] + patch + text[start + draw(st.integers(0, 8)) :]


@SEEDED
@given(damaged_files() | st.text() | st.binary())
def test_any_content_gives_a_molecule_or_a_one_line_error(content):
    try:
        frames, message = parse_xyz(content), ""
    except InputError as error:
        frames, message = [], str(error)
    assert frames or (message.startswith("xyz text") and len(message.splitlines()) == 1)
    assert all(np.isfinite(frame.coordinates).all() for frame in frames)


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        ("ATOM      1  O   HOH A   1       0.000   0.000   0.117  1.00  0.00  O\nEND", "PDB"),
        ("COMPND water\nHETATM    1  O   HOH     1       0.000   0.000   0.117", "PDB"),
        ("962\n -OEChem-\n\n  1  0  0  0  0  0  0  0  0999 V2000\n 0.0 0.0 0.1 O 0\nM  END", "SDF"),
        ("@<TRIPOS>MOLECULE\nwater\n@<TRIPOS>ATOM\n1 O 0.0 0.0 0.1 O.3", "MOL2"),
        ("$coord\n0.0 0.0 0.2 o\n$end", "Turbomole"),
        ("%chk=water\n#p b3lyp/6-31g\n\nwater\n\n0 1\n" + ATOMS, "Gaussian"),
        ("# b3lyp/6-31g opt\n\nwater\n\n0 1\n" + ATOMS, "Gaussian"),
        ("! PBE def2-SVP\n* xyz 1 2\n" + ATOMS + "*", "ORCA"),
        ("! PBE\n%pal nprocs 2 end\n*xyz 0 1\n" + ATOMS + "*", "ORCA"),
        ("$molecule\n0 1\n" + ATOMS + "$end", "Q-Chem"),
    ],
)
def test_other_formats_are_refused_with_what_to_do(content, kind):
    with pytest.raises(InputError, match=rf"^{kind}, line \d.*read as xyz, as its name ends in"):
        parse_xyz(content, name=kind)
