"""Populations, bond orders and interaction energies."""

import json

import numpy as np
import pytest
from ase import Atoms, units
from ase.build import bulk, molecule
from ase.data.s22 import create_s22_system
from pyscf import dft
from pyscf.data.nist import AU2DEBYE
from pyscf.scf.uhf import mulliken_spin_pop

import scf
from scf.cli import main
from tests.molecules import assert_near, exact, g2, mole

MOLECULES = {
    "acetamide": g2("CH3CONH2", "6-31g"),
    "methoxy": g2("CH3O", "6-31g*"),
    "hydroxide": g2("OH", "aug-cc-pvdz", charge=-1, spin=0),
    "iodide": mole("H 0 0 0; I 0 0 1.61; ghost-O 0 3 0", ecp={"I": "def2-svp"}),
}


@pytest.fixture(scope="module", params=MOLECULES)
def result(request):
    return scf.run(MOLECULES[request.param], xc="hf", tolerance=1e-7, analyse=True)


def test_spins_and_bond_orders_are_those_of_pyscfs_matrices(result):
    mol, overlap = result.mol, result.mol.intor("int1e_ovlp")
    by_spin = (
        mol.UHF()
        .run(
            np.resize(result.density_by_spin, (2, *overlap.shape))
            / (3 - len(result.density_by_spin))
        )
        .make_rdm1()
    )
    assert_near(result.spin_populations(), mulliken_spin_pop(mol, by_spin, verbose=0)[1], 1e-4)
    total, spin = (by_spin[0] + by_spin[1]) @ overlap, (by_spin[0] - by_spin[1]) @ overlap
    starts = mol.aoslice_by_atom()[:, 2]
    orders = np.add.reduceat(np.add.reduceat(total * total.T + spin * spin.T, starts), starts, 1)
    assert_near(np.triu(result.bond_orders()), np.triu(orders, 1), 1e-4)


def test_charges_add_up_and_those_of_the_potential_give_the_dipole(result):
    found = result.summary()
    assert_near(sum(found["hirshfeld_charges"]), result.charge, 1e-5)
    assert_near(sum(found["esp_charges"]), result.charge, 1e-10)
    dipole = AU2DEBYE * np.array(found["esp_charges"]) @ result.mol.atom_coords()
    assert np.linalg.norm(dipole - result.dipole) < 0.02 * np.linalg.norm(result.dipole)


def test_charges_of_the_potential_give_that_around_the_molecule():
    result = scf.run(g2("CH3OH"), grid=1)
    mol, points = result.mol, np.random.default_rng(0).normal(size=(50, 3))
    points *= 7 / np.linalg.norm(points, axis=1, keepdims=True)
    fields = 1 / np.linalg.norm(points[:, None] - mol.atom_coords(), axis=2)
    electrons = np.tensordot(mol.intor("int1e_grids", grids=points), result.density_matrix)
    expected = fields @ mol.atom_charges() - electrons
    assert np.std(fields @ result.esp_charges() - expected) < 0.12 * np.std(expected)


@pytest.mark.filterwarnings("ignore:remove_linear_dep_")
def test_hirshfeld_charges_are_those_of_a_plain_quadrature():
    result = scf.run(g2("H2O"))
    mol, grid = result.mol, dft.Grids(result.mol).set(level=5).build()
    values, atoms = mol.eval_gto("GTOval", grid.coords), mol.RHF().init_guess_by_atom()
    parts = [slice(*ends) for ends in mol.aoslice_by_atom()[:, 2:]]
    free = np.array([np.sum(values[:, p] @ atoms[p, p] * values[:, p], axis=1) for p in parts])
    weighted = grid.weights * np.sum(values @ result.density_matrix * values, axis=1)
    expected = mol.atom_charges() - free @ (weighted / (free.sum(axis=0) + 1e-300))
    assert_near(result.hirshfeld_charges(), expected, 1e-5)


def test_the_command_analyses(water_file, capsys):
    assert main(["run", water_file, "--analyse", "--charge", "1", "--grid", "0"]) == 0
    report = capsys.readouterr().out
    assert all(words in report for words in ("beta orbitals", "HOMO-1", "Hirshfeld", "O1 - H2"))
    assert main(["run", water_file, "--analyse", "--grid", "0", "--json"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert (sum(record["occupations"]), record["orbital_energies"][4]) == (10, record["homo"])


def test_the_calculator_answers_for_charges_moments_and_levels():
    atoms = molecule("OH")
    atoms.calc = scf.Calculator(basis="6-31g", xc="hf")
    assert_near(atoms.get_magnetic_moments().sum(), 1, 1e-8)
    result = atoms.calc.result
    assert_near(atoms.get_charges(), result.mulliken_charges(), 0)
    assert atoms.calc.result is result
    assert_near(atoms.calc.get_eigenvalues(spin=1), result.mo_energy[1] * units.Hartree, 0)
    atoms.positions[0, 2] += 0.1
    assert abs(atoms.get_charges() - result.mulliken_charges()).max() > 1e-3


@pytest.mark.parametrize(
    ("name", "split"), [("Water_dimer", 3), ("Ammonia_dimer", 4), ("Methane_dimer", 5)]
)
def test_a_dimer_binds_as_in_pyscf_with_ghosts(name, split):
    dimer = create_s22_system(name)
    found = scf.interaction(Atoms(dimer.symbols, dimer.positions), grid=1)
    atoms = list(zip(dimer.symbols, dimer.positions, strict=True))
    ghosts = [(f"ghost-{symbol}", place) for symbol, place in atoms]

    def energy(listed):
        mol = mole(listed)
        return exact(mol, grids=dft.Grids(mol).set(level=1)).e_tot

    ghosted = energy(atoms[:split] + ghosts[split:]) + energy(ghosts[:split] + atoms[split:])
    assert_near(found.interaction_energy, energy(atoms) - ghosted, 2e-6)
    assert_near(found.bsse, energy(atoms[:split]) + energy(atoms[split:]) - ghosted, 2e-6)


def test_fragments_have_their_own_charge_spin_and_core():
    mol = mole("I 0 0 0; I 0 0 3.3; He 4 0 0", ecp={"I": "def2-svp"}, charge=-1, spin=1)
    found = scf.interaction(mol, ["1", [1]], fragment_charges=[0, -1, 0], xc="hf")
    assert [part[:3] for part in found.fragments] == [([0], 0, 2), ([1], -1, 1), ([2], 0, 1)]
    iodide = mole("I 0 0 0", ecp={"I": "def2-svp"}, charge=-1).RHF().kernel()
    assert_near(found.fragments[1].energy, iodide, 2e-6)
    assert found.interaction_energy < -0.01 < 0 < found.bsse


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "all atoms are bonded"),
        ({"fragments": ["1-2", "2-3"]}, "atom 2 is in two"),
        ({"fragments": ["1-4"]}, "outside"),
        ({"fragments": ["1-3"]}, "at least two"),
        ({"fragments": ["1"], "charge": 1}, "--fragment-charges"),
        ({"fragments": ["1"], "fragment_charges": [1, 1]}, "add up to 2"),
        ({"fragments": ["1"], "fragment_multiplicities": [2, 1]}, "not multiplicity 2"),
        ({"fragments": ["1"], "fragment_multiplicities": [3, 1]}, "cannot make 1"),
    ],
)
def test_fragments_that_make_no_whole_are_refused(options, words):
    with pytest.raises(scf.InputError, match=words):
        scf.interaction(g2("H2O"), callback=pytest.fail, **options)


ROUGH = {"grid": 0, "tolerance": 1e-3}


@pytest.mark.parametrize(
    ("name", "basis", "expected"),
    [  # BF3 has the wrong sign, but that is what other programs give in this basis
        ("BF3", "def2-svp", -0.24),
        ("H2O", "def2-tzvp", -0.31),
        ("H2O", "aug-cc-pvdz", np.nan),
        ("HF", "dzvp-molopt-sr-gth", np.nan),
    ],
)
def test_loewdin_charges_are_withheld_where_the_basis_turns_their_sign(name, basis, expected):
    assert_near(scf.run(molecule(name), basis=basis, **ROUGH).lowdin_charges()[0], expected, 0.01)


def test_nickel_oxide_has_no_negative_nickel():
    oxide = bulk("NiO", "rocksalt", a=4.17)
    oxide.set_initial_magnetic_moments([2, 0])
    found = scf.run(oxide, kpoints=(2, 2, 2), smearing=0.01, **ROUGH)
    assert found.mulliken_charges()[0] > 0.2
    assert np.isnan(found.lowdin_charges()).all()


def test_the_command_leaves_out_withheld_charges(water_file, capsys):
    command = ["run", water_file, "--basis", "aug-cc-pvdz", "--grid", "0", "--charges"]
    assert main(command) == main([*command, "--json"]) == 0
    *report, record = capsys.readouterr().out.splitlines()
    assert ["charges", "Mulliken"] in [line.split() for line in report]
    assert json.loads(record)["lowdin_charges"] is None
