"""From any source to a checked Mole."""

import json
import logging

import numpy as np
import pytest
from ase.build import molecule
from pyscf import gto
from pyscf.scf.hf import get_hcore

from integrals.library import format_basis, load_basis
from scf.errors import InputError
from scf.inputs import build_molecule, parse_xyz

WATER = "O 0 0 0.117\nH 0 0.757 -0.469\nH 0 -0.757 -0.469"
IODIDE = "H 0 0 0\nI 0 0 1.61"
SODIUM = "Na 0 0 0"


def build(text, **options):
    return build_molecule(parse_xyz(text)[0], **options)


def assert_same_physics(mol, reference):
    assert mol.nelec == reference.nelec
    assert mol.energy_nuc() == pytest.approx(reference.energy_nuc(), abs=1e-11, rel=0)
    np.testing.assert_allclose(get_hcore(mol), get_hcore(reference), atol=1e-10, rtol=0)


@pytest.fixture
def notes(caplog):
    caplog.set_level(logging.INFO)
    return caplog


@pytest.mark.parametrize(
    ("atoms", "options", "pyscf_options"),
    [
        (WATER, {}, {"basis": "def2-svp"}),
        (WATER, {"charge": 1}, {"basis": "def2-svp", "charge": 1, "spin": 1}),
        (IODIDE, {}, {"basis": "def2-svp", "ecp": {"I": "def2-svp"}}),
        (WATER, {"basis": "dzvp-molopt-gth"}, {"basis": "DZVP-MOLOPT-GTH", "pseudo": "gth-pbe"}),
        (WATER, {"basis": "gth-szv", "xc": "SVWN"}, {"basis": "gth-szv", "pseudo": "gth-pade"}),
        (
            WATER,
            {"basis": "gth-szv,H=sto-3g", "pseudo": "O=gth-blyp", "xc": "tpss"},
            {"basis": {"O": "gth-szv", "H": "sto-3g"}, "pseudo": {"O": "gth-blyp"}},
        ),
    ],
)
def test_the_mole_is_pyscfs_and_survives_storing_and_moving(atoms, options, pyscf_options, capfd):
    mol = build(atoms, **options)
    assert capfd.readouterr() == ("", "")
    reference = gto.M(atom=atoms, **pyscf_options)
    assert_same_physics(mol, reference)
    data = [mol._basis, mol._ecp, mol._pseudo]
    assert json.loads(json.dumps(data)) == data
    moved = gto.loads(mol.dumps()).set_geom_(mol.atom_coords() + 1, unit="bohr", inplace=False)
    assert_same_physics(moved, reference)
    assert_same_physics(build_molecule(reference), reference)


def test_a_path_must_hold_one_frame(tmp_path):
    path = tmp_path / "water.xyz"
    path.write_text(f"3\n\n{WATER}\n")
    assert build_molecule(path).nao == 24
    path.write_text(path.read_text() * 2)
    with pytest.raises(InputError, match="holds 2 frames"):
        build_molecule(str(path))


def test_a_collapsed_frame_fails_alone():
    good, bad = parse_xyz(f"3\n\n{WATER}\n2\n\nH 0 0 0\nH 0 0 0\n")
    assert build_molecule(good).natm == 3
    with pytest.raises(InputError, match="lines 8 and 9: H and H are on top"):
        build_molecule(bad)


@pytest.mark.parametrize(
    ("comment", "options", "state"),
    [
        ("charge=-1", {}, (-1, 1)),
        ("0 3", {}, (0, 2)),
        ("1 2", {"charge": 0, "multiplicity": 3}, (0, 2)),
        ("0 3", {"multiplicity": 1}, (0, 0)),
        ("0 1", {"charge": 1}, (1, 1)),
    ],
)
def test_arguments_win_over_the_comment_line(comment, options, state):
    mol = build(f"3\n{comment}\n{WATER}", **options)
    assert (mol.charge, mol.spin) == state


def test_what_was_assumed_is_logged(notes):
    build(f"2\ncharge=-1\n{IODIDE}")
    build(WATER, basis="6-31G*")
    build(WATER, basis="gth-szv")
    build(WATER, basis="cc-pvdz-dk")
    assert "charge -1 taken from the comment line" in notes.text
    assert "the ECP of def2-SVP is used on I" in notes.text
    assert "6-31G* is Cartesian by custom" in notes.text
    assert "GTH-PBE is used on O" in notes.text
    assert "relativistic Hamiltonian" in notes.text


@pytest.mark.parametrize(
    ("atoms", "options", "message"),
    [
        (WATER, {"multiplicity": 2}, "multiplicity 2 is impossible with 10 electron"),
        (WATER, {"multiplicity": 13}, "from 1 to 11"),
        (WATER, {"multiplicity": -1}, "impossible"),
        (WATER, {"charge": 0.5}, "whole number"),
        (WATER, {"charge": float("nan")}, "whole number"),
        (WATER, {"charge": 11}, "no electrons"),
        (IODIDE, {"charge": 27}, "no electrons are left at charge 26"),
        ("He 0 0 0", {"basis": "sto-3g", "multiplicity": 3}, "do not fit into 1 basis function"),
        ("Ne 0 0 0", {"basis": "cc-pv8z"}, "l = 8 on Ne"),
        (WATER, {"basis": "def2-spv"}, "did you mean"),
        (WATER, {"ghosts": [3]}, "from 0 to 2"),
        (WATER, {"ghosts": [0, 1, 2]}, "all atoms are ghosts"),
        (WATER, {"basis": "gth-szv", "xc": "b3lyp"}, "none was made for b3lyp.*--pseudo"),
        (WATER, {"basis": "gth-szv", "pseudo": "gth-pbee"}, "did you mean GTH-PBE"),
        (WATER, {"basis": "gth-szv", "pseudo": "O GTH\n2 4"}, "no name or path"),
        (SODIUM, {"basis": "gth-dzvp", "pseudo": "gth-pbe-q1"}, "made for 9 valence"),
        (IODIDE, {"pseudo": "gth-blyp"}, "made for 25 valence electrons on I"),
        (IODIDE, {"basis": "minao"}, "cannot hold the core of I"),
    ],
)
def test_impossible_requests_are_refused(atoms, options, message):
    with pytest.raises(InputError, match=message):
        build(atoms, **options)


@pytest.mark.parametrize("pseudo", [None, "gth-pbe"])
@pytest.mark.parametrize("valence", [1, 9])
def test_the_pseudopotential_has_the_valence_of_the_basis(pseudo, valence):
    mol = build(SODIUM, basis=f"DZVP-MOLOPT-PBE-GTH-q{valence}", pseudo=pseudo)
    assert mol.nelectron == valence


def test_an_all_electron_set_under_a_pseudopotential_gets_a_warning(caplog):
    assert build(WATER, pseudo="gth-pbe").nelectron == 8
    assert "all-electron set for O" in caplog.text


def test_a_valence_set_is_recognised_under_any_name(tmp_path):
    path = tmp_path / "plain.nw"
    path.write_text(format_basis(load_basis("tzv2p-molopt-gth", "OH"), "nwchem", "plain"))
    with pytest.raises(InputError, match=r"core of O.*--pseudo"):
        build(WATER, basis=path)
    assert build(WATER, basis=path, pseudo="gth-pbe").nelectron == 8


@pytest.mark.parametrize("basis", ["def2-svp", "dzvp-molopt-sr-gth"])
def test_a_ghost_has_functions_but_no_nucleus_or_potential(basis):
    whole = build(IODIDE, basis=basis)
    for mol in (
        build(IODIDE.replace("I", "@I"), basis=basis),
        build(IODIDE, basis=basis, ghosts=[1]),
        build_molecule(whole, ghosts=[1]),
        build_molecule(build_molecule(whole, ghosts=[1])),
    ):
        assert (mol.nao, mol.nelec, mol.atom_charges().tolist()) == (whole.nao, (1, 0), [1, 0])
        assert not mol._ecp
        assert set(mol._pseudo) <= {"H"}


def test_ase_atoms_bring_their_positions_and_spin():
    oxygen = molecule("O2")
    mol = build_molecule(oxygen)
    np.testing.assert_allclose(mol.atom_coords("angstrom"), oxygen.positions, atol=1e-14, rtol=0)
    assert (mol.spin, build_molecule(oxygen, multiplicity=1).spin) == (2, 0)
    oxygen.pbc = True
    with pytest.raises(InputError, match="cell is flat"):
        build_molecule(oxygen)


def test_a_mole_keeps_its_labels_and_state_and_is_not_modified():
    original = gto.M(
        atom="O 0 0 0; H1 0 0 1; H2 0 1 0; X-H 1 0 0",
        basis={"O": "6-31g", "H1": "cc-pvdz", "H": "sto-3g"},
        charge=1,
        spin=3,
    )
    before = original.dumps()
    assert_same_physics(build_molecule(original), original)
    changed = build_molecule(original, basis="sto-3g", charge=0)
    assert (changed.nao, changed.nelec) == (8, (5, 5))
    assert original.dumps() == before


def test_a_mole_with_symmetry_stays_where_it_is():
    original = gto.M(atom="N 1 2 3; N 1.5 2.7 3.6", symmetry=True)
    mol = build_molecule(original)
    assert not mol.symmetry
    np.testing.assert_array_equal(mol.atom_coords(), original.atom_coords())


def test_a_mole_never_runs_a_valence_set_as_all_electron():
    assert build_molecule(gto.M(atom=IODIDE, basis="def2-svp")).nelectron == 26
    assert build_molecule(gto.M(atom=WATER, basis="gth-szv")).nelectron == 8
    nameless = {symbol: gto.basis.load("def2-svp", symbol) for symbol in "HI"}
    with pytest.raises(InputError, match="cannot hold the core of I"):
        build_molecule(gto.M(atom=IODIDE, basis=nameless))


def test_an_ecp_goes_with_its_basis():
    chlorine = gto.M(atom="Cl 0 0 0; Cl 0 0 2", basis="lanl2dz", ecp="lanl2dz")
    assert build_molecule(chlorine).nelectron == 14
    assert build_molecule(chlorine, basis="def2-svp").nelectron == 34


def test_unusable_sources_are_refused():
    for source, message in [
        (gto.M(atom=WATER, cart=True), "Cartesian"),
        (gto.Mole(atom=WATER), "build"),
        (gto.M(atom="H 0 0 0; H 0 0 0.01"), "atoms 1 and 2: H and H are on top"),
        (42, "not int"),
    ]:
        with pytest.raises(InputError, match=message):
            build_molecule(source)


@pytest.mark.parametrize(
    ("family", "spellings"),
    [
        ("PBE", "PBE pbe,pbe pbepbe gga_x_pbe+gga_c_pbe pbe-d3bj"),
        ("PADE", "lda lsda svwn5 lda,vwn lda,pw slater,pz lda_xc_teter93 pade"),
        ("BP", "bp86 b88,p86 b-p"),
        ("SCAN", "scan scan,scan"),
        ("PBE0", "pbe0 pbe1pbe"),
    ],
)
def test_the_pseudopotential_follows_the_functional_and_not_its_spelling(family, spellings):
    expected = build(WATER, basis="gth-dzvp", pseudo=f"gth-{family}")._pseudo
    for xc in spellings.split():
        assert build(WATER, basis="gth-dzvp", xc=xc)._pseudo == expected, xc
