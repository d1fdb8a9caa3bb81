"""Crystals, slabs and wires from each source, up to the Mole that a calculation starts from."""

import logging
import pickle
from dataclasses import replace

import numpy as np
import pytest
from ase import Atoms, io
from ase.build import bulk
from pyscf import dft
from pyscf.pbc import gto

import lridft
from integrals.basis import BOHR_IN_ANGSTROM
from integrals.library.elements import ATOMIC_NUMBERS
from scf.errors import InputError
from scf.inputs import Geometry, build_molecule, format_xyz, parse_xyz, read_geometries
from scf.inputs.provenance import provenance_of
from scf.interfaces.local_hartree import with_local_hartree
from scf.settings import Settings

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SKEWED = np.array([[4.0, 0.0, 0.5], [1.0, 0.0, 5.0], [9.0, 4.5, 1.0]])  # left-handed
NINE = "4 0 0.5 1 0 5 9 4.5 1"
CIF = """data_salt
_cell_length_a 4.1(2)
_cell_length_b 4.1
_cell_length_c 4.1
_cell_angle_alpha 90
_cell_angle_beta 90
_cell_angle_gamma 90
_symmetry_cell_setting cubic
loop_
_symmetry_equiv_pos_as_xyz
'x, y, z'
'1/2+x, 1/2+y, z'
'-x, -y, -z'
loop_
_atom_site_label
_atom_site_fract_x
_atom_site_fract_y
_atom_site_fract_z
_atom_site_occupancy
Na1 0 0 0 1.0
CL1 0 0 0.5 .
"""
POSCAR = """
1.0
4 0 0.5
1 0 5
9 4.5 1
Li_sv H
1 1
Selective dynamics
Cartesian
0 0 0 F F F
1 1 1 T T T
"""


def assert_near(actual, expected):
    np.testing.assert_allclose(actual, expected, atol=1e-10, rtol=0)


def vectors_of(mol):
    return mol.crystal.cell.vectors * BOHR_IN_ANGSTROM


def hydride(**changes):
    options = {"positions": [[0, 0, 0], [-19, 1, 1]], "cell": SKEWED, "pbc": True}
    return Atoms("LiH", **options | changes)


def saved(folder, name, text):
    (folder / name).write_text(text)
    return folder / name


@pytest.mark.parametrize("name", [None, "a.xyz", "POSCAR", "CONTCAR_2", "a.vasp"])
def test_a_crystal_keeps_its_cell_and_its_atoms_where_they_are(name, tmp_path, caplog):
    source = atoms = hydride()
    if name:
        io.write(source := tmp_path / name, atoms, format="extxyz" if "xyz" in name else "vasp")
    mol = build_molecule(source)
    assert_near(vectors_of(mol), SKEWED)
    assert_near(mol.atom_coords("angstrom"), atoms.positions)
    assert (mol.nelectron, mol.spin, mol.crystal[1:]) == (4, 0, ((), False))
    assert not [record for record in caplog.records if record.levelno > logging.INFO]


@pytest.mark.parametrize(
    "comment",
    [
        f'Lattice="{NINE}" pbc="T T F"',
        f'cell="{NINE}" name="a cell" pbc="T T F"',
        f'{{"cell": {SKEWED.tolist()}, "pbc": [true, true, false], "forces": [[0, 0, 0]]}}',
        f"pbc=True True False lattice = '{NINE}' energy=1",
        f"Lattice={SKEWED.tolist()} pbc=[T, T, F]",
        f'Lattice="{NINE.replace(".", ",")}" pbc="1 1 0"',
        f'Lattice=""{NINE.replace(" ", ",")}"" pbc=""T,T,F""',
    ],
)
def test_spellings_of_a_cell_are_read_in_the_unit_of_the_file(comment):
    (geometry,) = parse_xyz(f"1\n{comment}\nHe 0 0 0", "bohr")
    assert_near(geometry.cell.vectors, SKEWED)
    assert geometry.cell.periodic == (True, True, False)
    (again,) = parse_xyz(format_xyz(geometry))
    assert_near(again.cell.vectors, SKEWED)
    assert again.cell.periodic == (True, True, False)
    assert geometry == replace(geometry) != (molecule := replace(geometry, cell=None))
    assert parse_xyz(format_xyz(molecule))[0].cell is None


def test_a_cif_is_filled_by_its_symmetry(tmp_path):
    (geometry,) = read_geometries(saved(tmp_path, "salt.CIF", CIF))
    assert geometry.symbols == ("Na", "Na", "Cl", "Cl")
    expected = [[0, 0, 0], [1, 1, 0], [0, 0, 1], [1, 1, 1]]
    assert_near(geometry.coordinates * BOHR_IN_ANGSTROM / 2.05, expected)


def test_a_negative_scale_is_a_volume_and_mirrors_nothing(tmp_path):
    text = POSCAR.replace("1.0", str(-8 * abs(np.linalg.det(SKEWED))))
    mol = build_molecule(saved(tmp_path, "POSCAR", text))
    assert_near(vectors_of(mol), 2 * SKEWED)
    assert_near(mol.atom_coords("angstrom")[1], 2)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.cif", CIF.replace("0 1.0", "0 0.87"), "'Na1' has the partial occupancy 0.87"),
        ("a.cif", CIF + "K1 0.5 0.5 1 1\n", "'Na1' and 'K1' are duplicate sites"),
        ("a.cif", CIF[:-7], "not a valid CIF"),
        ("a.cif", CIF[: CIF.index("loop_")], "lists no atoms"),
        ("a.cif", "data_salt\n_cell_length_a", "ends in the middle"),
        ("a.cif", CIF.replace("4.1(2)", "?"), "_cell_length_a is missing"),
        ("a.cif", CIF.replace(" 90", " 120"), "cell is flat"),
        ("a.cif", "", "data_"),
        ("a.txt", CIF, "its name ends in none of .cif"),
        ("POSCAR", POSCAR.replace("Li_sv H\n", ""), "no element names"),
        ("POSCAR", POSCAR.replace("H\n1 1", "H\n1 2"), "counts 3 atoms, but 2 follow"),
        ("POSCAR", POSCAR + "2 2 2 T T T\n", "more atoms than the count"),
        ("POSCAR", POSCAR.replace("1 0 5", "1 0 x"), "line 4 must hold a cell vector"),
        ("POSCAR", POSCAR.replace("1 1 1", "5 0 5.5"), "lines 10 and 11: .* through the cell"),
        ("a.xyz", '1\nLattice="3 0 0 0 3 0 3 3 0"\nHe 0 0 0', "line 2: the cell is flat"),
        ("a.xyz", '1\nLattice="9 0 0 0 9 0 900 450 .05"\nHe 0 0 0', "its own periodic image"),
        ("a.xyz", f'1\nLattice="{NINE}" pbc="T T"\nHe 0 0 0', "three flags"),
        ("a.xyz", f'1\nLattice="{NINE}" charge=1\nLi 0 0 0', "charged cell"),
    ],
)
def test_a_faulty_file_is_refused_in_one_line(name, text, message, tmp_path):
    with pytest.raises(InputError, match=message) as refusal:
        build_molecule(saved(tmp_path, name, text))
    assert "\n" not in str(refusal.value)


def test_occupancies_that_ase_has_set_aside_are_refused(tmp_path):
    atoms = hydride(info={"occupancy": {"0": {"Li": 0.9, "Na": 0.1}, "1": {"H": 1.0}}})
    atoms.write(tmp_path / "a.xyz")
    for source in (atoms, tmp_path / "a.xyz"):
        with pytest.raises(InputError, match=r"partial occupancy 0\.9"):
            build_molecule(source)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"charge": -1}, "charged cell"), ({"xc": "r2scan-3c"}, "3c"), ({"basis": "def2-svp"}, "ECP")],
)
def test_what_a_crystal_cannot_have_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        build_molecule(bulk("Ag"), **options)


def test_tasks_for_molecules_refuse_a_crystal():
    for task in (lridft.frequencies, lambda a: lridft.scan(a, "distance 1 2")):
        with pytest.raises(InputError, match=r"crystal.*lridft\.Calculator"):
            task(hydride())
    with pytest.raises(InputError, match="crystal"):
        with_local_hartree(dft.RKS(build_molecule(hydride())))


@pytest.mark.parametrize("pbc", [(1, 1, 0), (0, 1, 1), (1, 0, 0), (0, 0, 1)])
@pytest.mark.parametrize("factor", [0, 1, 40])
def test_a_slab_or_wire_gets_its_vacuum_once(pbc, factor, caplog):
    caplog.set_level(logging.INFO)
    periodic = np.array(pbc, dtype=bool)
    atoms = hydride(pbc=pbc, cell=SKEWED * np.where(periodic, 1, factor)[:, None])
    mol = build_molecule(atoms)
    vectors = vectors_of(mol)
    assert_near(vectors[periodic], SKEWED[periodic])
    for axis in np.flatnonzero(~periodic):
        normal = vectors[axis] / (length := np.linalg.norm(vectors[axis]))
        assert_near(np.delete(vectors, axis, 0) @ normal, 0)
        assert_near(length, max(np.ptp(atoms.positions @ normal) + 13, atoms.cell[axis] @ normal))
    assert "vacuum" in caplog.text
    assert build_molecule(mol).crystal == mol.crystal


def test_moments_are_a_start_and_the_crystal_survives_copies(caplog):
    iron = bulk("Fe")
    iron.set_initial_magnetic_moments([2.2])
    mol = build_molecule(iron)
    assert (mol.spin, any(mol.magmom), mol.crystal[1:]) == (0, False, ((2.2,), False))
    assert not [record for record in caplog.records if record.levelno > logging.INFO]
    moved = mol.set_geom_(mol.atom_coords() + 1, unit="bohr", inplace=False)
    rebuilt = map(build_molecule, (mol, Geometry.of_mole(mol)))
    for copy in (mol.copy(), moved, pickle.loads(pickle.dumps(mol)), *rebuilt):
        assert copy.crystal == mol.crystal
    assert build_molecule(parse_xyz(format_xyz(Geometry.of_mole(mol)))[0]).crystal.moments == (2.2,)


def test_only_a_stated_multiplicity_is_fixed():
    keyed = hydride(info={"multiplicity": 3})
    mols = build_molecule(bulk("Al")), build_molecule(keyed), build_molecule(keyed, multiplicity=1)
    for mol, expected in zip(mols, [(1, False), (2, True), (0, True)], strict=True):
        for copy in (mol, build_molecule(mol), build_molecule(Geometry.of_mole(mol))):
            assert (copy.spin, copy.crystal.fixed_spin) == expected


@pytest.mark.parametrize(("dimension", "spin"), [(3, 0), (2, 2)])
def test_a_pyscf_cell_brings_its_sets_and_their_names(dimension, spin):
    names = {"basis": "gth-szv", "pseudo": "gth-pade"}
    box = np.diag([3.0, 3.0, 20.0])
    cell = gto.M(atom="C 0 0 0", a=box, dimension=dimension, spin=spin, verbose=0, **names)
    mol = build_molecule(cell)
    assert_near(vectors_of(mol), box)
    assert (mol.nao, mol.spin, mol.crystal.fixed_spin) == (4, spin, bool(spin))
    assert (mol._pseudo["C"][:4], sum(mol.crystal.cell.periodic)) == (
        cell._pseudo["C"][:4],
        dimension,
    )
    assert provenance_of(cell, mol, Settings()).items() >= names.items()


@pytest.mark.parametrize(
    ("xc", "family"),
    [("pbe", "PBE"), ("blyp", "BLYP"), ("revpbe", "PBE"), ("r2scan", "SCAN"), ("slater,", "PADE")],
)
def test_the_potential_is_the_nearest_to_the_functional_and_is_named(xc, family):
    mol = build_molecule(diamond := bulk("C"), xc=xc)
    names = provenance_of(diamond, mol, Settings(xc=xc))
    assert (names["basis"], names["pseudo"]) == ("dzvp-molopt-sr-gth", f"GTH-{family}")
    assert mol._pseudo == build_molecule(diamond, pseudo=names["pseudo"])._pseudo


def test_the_default_set_covers_hydrogen_to_radon():
    symbols = [symbol for symbol, number in ATOMIC_NUMBERS.items() if 0 < number <= 86]
    chain = Atoms(symbols, np.outer(range(86), [3, 0, 0]), cell=[258, 9, 9], pbc=True)
    assert set(build_molecule(chain)._pseudo) == set(symbols)


@pytest.mark.parametrize(
    "basis", ["pob-TZVP", "pob-TZVP-rev2", "pob-DZVP-rev2", "TZV2P-MOLOPT-GTH"]
)
def test_sets_for_solids_load(basis):
    assert build_molecule(bulk("C"), basis=basis).nelectron == (8 if "GTH" in basis else 12)


def test_the_unit_is_judged_by_neighbours_through_the_boundary(caplog):
    parse_xyz('2\nLattice="3 0 0 0 3 0 0 0 2.5"\nH 0 0 0\nH 0 0 1.76')
    assert not caplog.records
    parse_xyz('1\nLattice="0 3.8 3.8 3.8 0 3.8 3.8 3.8 0"\nAl 0 0 0')
    assert "--unit bohr" in caplog.text
