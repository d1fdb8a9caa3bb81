"""PDB, SDF and MOL files."""

import pytest

import scf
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
    ],
    ids=range(7),
)
def test_what_is_no_whole_geometry_is_refused(tmp_path, name, text, words):
    with pytest.raises(scf.InputError, match=words):
        read(tmp_path, name, text)
