"""Among several frames, one that is faulty fails alone."""

import json
from pathlib import Path

import pytest

from scf.cli import main
from scf.errors import InputError
from scf.inputs import Geometry, read_geometries
from scf.inputs.sources.files import frames_of

XYZ = "2\n\nH 0 0 0\nH 0 0 0.74\n"
SDF = "\n\n\n  2  0\n 0 0 0 H\n 0 0 0.74 H\nM  END\n$$$$\n"
PDB = "HETATM    1  H   LIG A   1       0.000   0.000   0.740\nENDMDL\n"
CIF = (
    "data_a\n_cell_length_a 4 _cell_length_b 4 _cell_length_c 4\n"
    "_cell_angle_alpha 90 _cell_angle_beta 90 _cell_angle_gamma 90\n"
    "loop_ _atom_site_label _atom_site_fract_x _atom_site_fract_y _atom_site_fract_z\nH 0 0 0.74\n"
)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("name", "good", "old", "new", "cause"),
    [
        ("a.xyz", XYZ, "0.74", "nan", "line 8: the coordinate 'nan'"),
        ("a.xyz", XYZ, "0.74", "1e9", "line 8: coordinates must be"),
        ("a.xyz", XYZ, "H 0 0 0\n", "Xx 0 0 0\n", "line 7: unknown element"),
        ("a.xyz", XYZ, "\n\n", "\ncharge=0.5\n", "line 6: the charge"),
        ("a.xyz", XYZ, "\n\n", '\nLattice="1 2"\n', "line 6: Lattice="),
        ("a.xyz", XYZ, "\n\n", "\nProperties=pos:R:3\n", "line 6: Properties="),
        ("a.sdf", SDF, "0.74 H", "0.74 R#", "record 2: unknown element"),
        ("a.sdf", SDF, "0.74", "x", "record 2 is not a valid SDF"),
        ("a.pdb", PDB, "0.740", "  nan", "model 2: line 3"),
        ("a.cif", CIF, "0.74", "?", "block 2: _atom_site_fract_z"),
        ("a.cif", CIF, " 0.74", "", "block 2 is not a valid CIF: line 9"),
    ],
    ids=range(11),
)
def test_a_faulty_frame_leaves_the_others(name, good, old, new, cause):
    Path(name).write_text(good + good.replace(old, new) + good)
    first, fault, last = frames_of(name, "angstrom")
    assert (type(first), type(fault), last) == (Geometry, InputError, first)
    with pytest.raises(InputError, match=cause):
        read_geometries(name)


def test_a_wrong_count_costs_the_file_unless_it_is_cut_off():
    Path("a.xyz").write_text(XYZ + XYZ[:-11])
    assert list(map(type, frames_of("a.xyz", "angstrom"))) == [Geometry, InputError]
    Path("a.xyz").write_text(XYZ + XYZ[:-11] + XYZ)
    with pytest.raises(InputError, match="line 5: the atom count is 2, but 1"):
        list(frames_of("a.xyz", "angstrom"))


def test_the_command_runs_the_other_frames(capsys):
    spin = XYZ.replace("\n\n", "\ncharge=0 spin=2\n")
    bare = XYZ.replace("\n\n", "\ncharge=2\n")  # which takes no time
    Path("a.xyz").write_text(XYZ.replace("0.74", "nan") + spin + bare)
    assert main(["run", "a.xyz", "--json", "--molden", "a.molden"]) == 2
    first, second, third = map(json.loads, capsys.readouterr().out.splitlines())
    assert "line 4: the coordinate 'nan'" in first["error"]
    assert "multiplicity 2 is impossible" in second["error"]
    assert (third["frame"], third["converged"]) == (3, True)
    assert main(["run", "a.xyz", "--frame", "3"]) == 0
    assert main(["optimize", "a.xyz", "--frame", "1"]) == 2
    assert "line 4: the coordinate 'nan'" in capsys.readouterr().err
