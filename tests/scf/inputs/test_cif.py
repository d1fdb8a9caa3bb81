"""The symmetry, elements and moments of a CIF."""

from collections import Counter

import gemmi
import numpy as np
import pytest

from scf.errors import InputError
from scf.inputs import build_molecule, read_geometries
from scf.inputs.geometry import closest_pair
from tests.molecules import assert_near

CUBIC, HEXAGONAL = "5.6 5.6 5.6 90 90 90", "5 5 17 90 90 120"
ORTHORHOMBIC, MONOCLINIC = "7 8 9 90 90 90", "7 8 9 90 101 90"
SALT, ANYWHERE = "Na1 0 0 0\nCl1 .5 .5 .5", "Si1 .11 .23 .34"
FM3M = "_symmetry_space_group_name_H-M 'F m -3 m'\n"
CENTRED = "loop_\n_space_group_symop_magn_centering.xyz\nx,y,z,+1\nx+1/2,y+1/2,z+1/2,-1\n"


def cif(header="", sites=SALT, cell=CUBIC, more=""):
    names = "length_a", "length_b", "length_c", "angle_alpha", "angle_beta", "angle_gamma"
    lines = [f"_cell_{name} {value}" for name, value in zip(names, cell.split(), strict=True)]
    columns = [f"_atom_site_{name}" for name in f"label fract_x fract_y fract_z {more}".split()]
    return "\n".join(["data_a", *lines, header, "loop_", *columns, sites, ""])


def listing(*operations):
    return "\n".join(["loop_", "_symmetry_equiv_pos_as_xyz", *operations, ""])


def triplets(symbol):
    return [operation.triplet() for operation in gemmi.SpaceGroup(symbol).operations()]


def formula(text):
    return f"_chemical_formula_sum '{text}'\n"


def magnetic(operations, moments, centring=""):
    axes = "\n".join(f"_atom_site_moment.crystalaxis_{axis}" for axis in "xyz")
    return (
        f"loop_\n_space_group_symop_magn_operation.xyz\n{operations}\n{centring}"
        f"loop_\n_atom_site_moment.label\n{axes}\n{moments}\n"
    )


@pytest.fixture
def read(tmp_path):
    def call(text, name="a.cif"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        (geometry,) = read_geometries(tmp_path / name)
        return geometry

    return call


def fractions(geometry):
    places = (geometry.coordinates @ np.linalg.inv(geometry.cell.vectors)).round(6) % 1
    return sorted(places.round(6).tolist())


@pytest.mark.parametrize(
    "text",
    [
        cif("_space_group_name_Hall '-F 4 2 3'"),
        cif("_space_group_IT_number 225"),
        cif(FM3M.replace("-3", "3")),
        cif(FM3M.replace("F m -3 m", "F 4/m -3 2/m")),
        cif(FM3M.replace("'", "") + "_publ_author_name Müller"),
        cif(FM3M + "_publ_section_title\n;\ndata_in_a_text\n;"),
        cif("_space_group.name_H-M_alt Fm-3m").replace("_cell_", "_cell.").replace("e_f", "e.f"),
        cif(FM3M + listing(*triplets("F m -3 m")) + formula("CL NA")),
        cif(FM3M, "Na1 0 0 0 d\nCl1 .5 .5 .5 d\nC1 .25 .25 .25 dum", more="calc_flag"),
        cif(FM3M, "A 0 0 0 Na1+\nCl1 .5 .5 .5 ?", more="type_symbol"),
    ],
    ids=range(10),
)
def test_every_way_to_state_rock_salt_gives_it(read, text):
    geometry = read(text)
    assert geometry.symbols == ("Na",) * 4 + ("Cl",) * 4
    assert fractions(geometry) == [[x / 2, y / 2, z / 2] for x, y, z in np.ndindex(2, 2, 2)]


@pytest.mark.parametrize(
    ("symbol", "cell", "count", "image"),  # of the general position, by the International Tables
    [
        ("R -3 c :H", HEXAGONAL, 36, [0.23, 0.11, 0.16]),
        ("R -3 c", "9 9 9 55 55 55", 12, [0.23, 0.34, 0.11]),
        ("P 1 21/n 1", MONOCLINIC, 4, [0.39, 0.73, 0.16]),
        ("P2(1)/c", MONOCLINIC, 4, [0.89, 0.73, 0.16]),
        ("P b n m", ORTHORHOMBIC, 8, [0.11, 0.23, 0.16]),
        ("P 21/n 21/m 21/a", ORTHORHOMBIC, 8, [0.11, 0.27, 0.34]),
    ],
)
def test_a_symbol_names_its_setting(read, symbol, cell, count, image):
    found = fractions(read(cif(f"_space_group_name_H-M_alt '{symbol}'", ANYWHERE, cell)))
    assert (len(found), image in found) == (count, True)


@pytest.mark.parametrize(
    ("symbol", "x"),
    [
        ("'F d -3 m :2'", 0.125),
        ("'F d -3 m :1'", 0),
        ("'F d -3 m Z'", 0.125),
        ("Fd-3m\n_space_group_IT_coordinate_system_code 2", 0.125),
    ],
)
def test_either_origin_gives_diamond(read, symbol, x):
    geometry = read(cif(f"_symmetry_space_group_name_H-M {symbol}", f"Si {x} {x} {x}"))
    assert len(geometry.symbols) == 8
    assert_near(closest_pair(geometry)[2], 5.6 * 3**0.5 / 4, 1e-12)


def test_listed_operations_may_be_of_another_setting_or_be_applied_already(read):
    shifted = "_space_group_IT_number 2\n" + listing("x,y,z", "1/5-x,0.246-y,-z")
    assert [0.09, 0.016, 0.66] in fractions(read(cif(shifted, ANYWHERE)))
    other_axes = "_space_group_name_H-M_alt P21/c\n" + listing(*triplets("P 21/n"))
    assert [0.39, 0.73, 0.16] in fractions(read(cif(other_axes, ANYWHERE, MONOCLINIC)))
    filled = "Al1 0 0 0\nAl2 0 .5 .5\nAl3 .5 0 .5\nAl4 .5 .5 0"
    assert len(read(cif(FM3M + listing("x,y,z"), filled)).symbols) == 4


@pytest.mark.parametrize(
    ("label", "stated", "element"),
    [
        ("Wat1", "Mg O", "O"),
        ("WAT", "", "O"),
        ("W1", "Mg O", "O"),
        ("W1", "", "W"),
        ("OW1", "", "O"),
        ("CA1", "C Mg", "C"),
        ("CA1", "Ca Mg", "Ca"),
        ("Ho1", "H Mg", "H"),
        ("FeA", "", "Fe"),
        ("D1", "D Mg", "H"),
    ],
)
def test_a_label_gives_its_element(read, label, stated, element):
    geometry = read(cif(formula(stated), f"Mg 0 0 0\n{label} .4 0 0"))
    assert geometry.symbols == ("Mg", element)


def test_a_cell_that_lists_every_atom_may_have_been_edited_and_have_any_z(read, caplog):
    header = formula("Na2 Cl2") + "_cell_formula_units_Z 2\n_space_group_IT_number 1"
    sites = "A 0 0 0 Na\nB .5 0 0 Cl\nC 0 .5 0 Cl\nD .5 .5 0 Na"
    assert Counter(read(cif(header, sites, more="type_symbol")).symbols)["Na"] == 2
    assert not caplog.text
    assert "K" in read(cif(header, sites[:-2] + "K", more="type_symbol")).symbols
    assert "no multiple of the formula" in caplog.text


@pytest.mark.parametrize(
    ("header", "site", "moments"),
    [
        (magnetic("x,y,z,+1", "Cr1 0 0 1.5(1)", CENTRED), "0 0 0", [1.5, -1.5]),
        (magnetic("x,y,z,+1\n-x,-y,-z,+1", "Cr1 0 2 0"), ".2 .2 .2", [2, 2]),
        (magnetic("x,y,z,+1\n-x,-y,-z,-1", "Cr1 0 2 0"), ".2 .2 .2", [2, -2]),
        (magnetic("x,y,z,+1\nx,y,-z,+1", "Cr1 3 4 0"), ".2 .2 .2", [5, -5]),
    ],
    ids=["centring", "inversion", "with time reversal", "mirror"],
)
def test_moments_are_axial_vectors(read, header, site, moments):
    geometry = read(
        cif(header + "_parent_propagation_vector.kxkykz [1 0 0]", f"Cr1 {site}"), "a.mcif"
    )
    assert_near(build_molecule(geometry).crystal.moments, moments, 1e-12)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (cif(FM3M + listing("x,y,z")), "'F m -3 m' disagrees with the 1 symmetry operation"),
        (cif(FM3M + listing(*triplets("P m -3 m"))), "disagrees with the 48"),
        (cif(FM3M + "_space_group_name_Hall '-P 4 2 3'"), "disagrees"),
        (cif(listing("x,y,z", "-y,x,z"), ANYWHERE), "are no group"),
        (cif(listing("x,y,z", "x,y,w")), "'x,y,w' is damaged"),
        (cif("_space_group_name_H-M_alt Fd-3m"), "several settings"),
        (cif("_space_group_IT_number 62", cell=ORTHORHOMBIC), "several settings"),
        (cif("_space_group_name_H-M_alt Q7"), "'Q7' is unknown"),
        (cif(FM3M, cell="4 4 4 60 60 60"), "do not fit space group"),
        (cif(formula("Cl Na") + "_cell_formula_units_Z 4"), "not Z = 4"),
        (cif(formula("Cl Na") + FM3M, "Na 0 0 0\nCl .25 .25 .25"), "Na4 Cl8, which is no multiple"),
        (cif(formula("H2 O"), "O1 0 0 0"), "the formula has H, but no site"),
        (cif("", "O1 0 0 0 2", more="attached_hydrogens"), "attached hydrogens"),
        (cif("", "T1 0 0 0"), "unknown element 'T1'"),
        (cif("", "Carbon 0 0 0"), "unknown element 'Carbon'"),
        (cif("", "O1 0 0 0\nHo1 .17 0 0"), "bonded like H"),
        (cif(magnetic("x,y,z,+1", "Na1 1 0 0\nCl1 0 1 0")), "non-collinear"),
        (cif(magnetic("x,y,z,+1\n-x,-y,-z,-1", "Na1 1 0 0")), "forbid the moment of 'Na1'"),
        (cif("_space_group_magn.name_BNS P_Im-3m"), "operations are not listed"),
        (cif("_cell_wave_vector_x 0.31"), "modulated"),
        (cif() + cif("_cell_length_a 3"), "block 2 is not a valid CIF: line 23 .* duplicate tag"),
    ],
    ids=range(21),
)
def test_a_cif_that_is_ambiguous_or_contradicts_itself_is_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)
