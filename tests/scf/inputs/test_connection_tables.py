"""PDB, SDF and MOL files."""

import pytest
from ase.build import bulk

import scf
from integrals.basis import BOHR_IN_ANGSTROM
from scf.inputs import read_geometries
from tests.molecules import assert_near

PDB = """\
CRYST1   30.000   30.000   30.000  90.00  90.00  90.00 P 1           1
ATOM      1  CA  GLY A   1       0.000   0.000   0.000  1.00  0.00
ATOM      2 HG21 GLY A   1       1.100   0.000   0.000  1.00  0.00
HETATM    3 CA    CA A   2       0.000   4.000   0.000  1.00  0.00          CA2+
HETATM    4  O   HOH A   3       0.000   0.000   3.000  1.00  0.00           O1-
"""
MOL = """
  program           3D

  2  1  0  0  0  0  0  0  0  0999 V2000
    0.0000    0.0000    0.0000 O   0  {code}  0  0  0  0  0  0  0  0  0  0
    0.0000    0.0000    0.9700 H   0  0  0  0  0  0  0  0  0  0  0  0
  1  2  1  0
{lines}M  END
"""
SALT = ("Na", 0, 0, 0), ("Cl", 2.82, 2.82, 2.82)


def pdb(*atoms, residue="UNK"):
    """Without the columns of the element."""
    return "".join(
        f"HETATM    1 {name:4} {residue:>3} A   1    {x:8.3f}{y:8.3f}{z:8.3f}  1.00  0.00\n"
        for name, x, y, z in atoms
    )


def cryst(length, group):
    return f"CRYST1{3 * f'{length:9.3f}'}{3 * '  90.00'} {group}\n"


def read(tmp_path, name, text):
    (tmp_path / name).write_bytes(text.replace("\n", "\r\n").encode())
    return read_geometries(tmp_path / name)


def test_a_pdb_file_gives_elements_by_column_and_its_charges(tmp_path):
    models = read(tmp_path, "a.PDB", f"MODEL 1\n{PDB}ENDMDL\nMODEL 2\n{PDB}ENDMDL\nEND\n")
    assert [(m.symbols, m.charge, m.cell) for m in models] == [(("C", "H", "Ca", "O"), 1, None)] * 2
    assert_near(models[1].coordinates[2], [0, 7.5589, 0], 1e-4)


@pytest.mark.parametrize(
    ("code", "lines", "state"),
    [
        (5, "", (-1, None)),
        (3, "M  CHG  1   1  -1\n", (-1, None)),
        (4, "", (None, 2)),
        (0, "M  RAD  1   1   2\n", (None, 2)),
    ],
)
def test_a_mol_file_gives_its_charge_and_spin(tmp_path, code, lines, state):
    (found,) = read(tmp_path, "a.mol", MOL.format(code=code, lines=lines))
    assert (found.symbols, found.charge, found.multiplicity) == (("O", "H"), *state)


@pytest.mark.parametrize(
    ("name", "residue", "distance", "element"),
    [
        (" Cl1", "LIG", 1.76, "Cl"),
        (" CL1", "UNK", 1.76, "Cl"),
        ("CL1", "LIG", 1.76, "Cl"),
        (" FE", "HEM", 2.0, "Fe"),
        (" ZN", "LIG", 2.0, "Zn"),
        (" NA", "NA+", 3.0, "Na"),
        (" NA", "HEM", 1.38, "N"),
        ("CA", "ALA", 1.53, "C"),
        ("CA", "LIG", 2.5, "Ca"),
        ("HG", "CYS", 1.09, "H"),
        ("HG", "LIG", 2.08, "Hg"),
        ("1HB", "ALA", 1.09, "H"),
        (" D1", "LIG", 1.09, "H"),
    ],
)
def test_a_name_gives_its_element_however_it_is_aligned(tmp_path, name, residue, distance, element):
    text = pdb((name, 0, 0, distance), residue=residue) + pdb((" C", 0, 0, 0), (" H", 0, 0, -1.1))
    (found,) = read(tmp_path, "a.pdb", "\ufeff" + text)
    assert (found.symbols, bool(found.masses)) == ((element, "C", "H"), "D" in name)


@pytest.mark.parametrize(
    ("length", "group", "pairs", "is_crystal"),
    [
        (5.64, "F m -3 m", 4, True),
        (5.64, "P 1", 1, True),
        (20, "P 1", 1, False),
        (40, "P 21 21 21", 1, False),
        (1, "P 1", 1, False),
    ],
)
def test_a_pdb_file_is_a_crystal_if_it_fills_its_cell(tmp_path, length, group, pairs, is_crystal):
    (found,) = read(tmp_path, "a.pdb", cryst(length, group) + pdb(*SALT))
    assert (found.symbols, bool(found.cell)) == (("Na",) * pairs + ("Cl",) * pairs, is_crystal)


def test_a_crystal_that_ase_wrote_as_pdb_keeps_its_cell(tmp_path):
    (silicon := bulk("Si")).write(tmp_path / "a.pdb")
    (found,) = read_geometries(tmp_path / "a.pdb")
    assert_near(found.cell.vectors * BOHR_IN_ANGSTROM, silicon.cell.standard_form()[0], 1e-3)


def test_a_mol_file_states_isotopes_by_symbol_and_by_difference(tmp_path):
    text = MOL.format(code=5, lines="").replace(" H ", " D ").replace("O   0", "O   2")
    (found,) = read(tmp_path, "a.mol", text)
    assert found.symbols == ("O", "H")
    assert_near(found.masses, [17.9992, 2.0141], 1e-4)


def test_each_record_of_an_sdf_file_is_a_frame_with_its_isotopes(tmp_path):
    record = MOL.format(code=5, lines="M  ISO  1   2   2\n") + "> <NAME>\nhydroxide\n\n$$$$\n"
    frames = read(tmp_path, "a.sdf", 2 * record)
    assert_near([frame.masses for frame in frames], [[0, 2.0141]] * 2, 1e-4)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.mol", MOL.format(code=0, lines=""), r"atom 1 \(O\) lacks hydrogens"),
        ("a.mol", MOL.format(code=5, lines="").replace("3D", "2D"), "flat drawing"),
        ("a.mol", MOL.format(code=5, lines="").replace("V2000", "V3000"), "V3000"),
        ("a.sdf", MOL.format(code=5, lines="")[:110], "cut off"),
        ("a.sdf", "", "empty"),
        ("a.pdb", PDB.replace("CA  GLY", "CA AGLY").replace("21 GLY", "21BGLY"), "alternative"),
        ("a.pdb", "HEADER\n", "no ATOM"),
        ("a.pdb", PDB.replace("1.100", "1.1x0"), "line 3 must hold x, y and z"),
        ("a.pdb", PDB.replace("\nATOM", "\n ATOM", 1), "line 2 must begin with ATOM"),
        ("a.pdb", "CRYST1 5 5 5 90 90 90\n" + pdb((" C", 0, 0, 0)), "CRYST1 must hold"),
        ("a.pdb", pdb((" SOD", 0, 0, 0), (" H", 0, 0, 5)), "line 1: the name 'SOD' leaves"),
        ("a.pdb", pdb((" SI", 0, 0, 0), (" H", 0, 0, 1.48)), "line 1: the name 'SI' leaves"),
        ("a.pdb", pdb((" C", 0, 0, 0), (" O", 0, 0, 1.43)), "no hydrogen atoms"),
        ("a.pdb", pdb((" O", 0, 0, 0), residue="HOH"), "no hydrogen atoms"),
        ("a.pdb", cryst(2.82, "P 1") + pdb(*SALT), "just the extent of the atoms"),
        ("a.pdb", cryst(8, "P 21 21 21") + pdb(*SALT), "only part of their cell"),
        ("a.mol", MOL.format(code=5, lines="").replace(" O ", " Si"), "lacks hydrogens"),
    ],
    ids=range(17),
)
def test_what_is_no_whole_geometry_is_refused(tmp_path, name, text, words):
    with pytest.raises(scf.InputError, match=words):
        read(tmp_path, name, text)
