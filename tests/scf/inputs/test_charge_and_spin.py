"""Charge and spin as ASE and data sets state them, and systems with no electrons."""

import io
import json

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.calculators.singlepoint import SinglePointCalculator

import scf
from scf.cli import main
from scf.inputs import build_molecule, format_xyz, parse_xyz
from tests.molecules import allowed, assert_near, exact, mole


def as_text(atoms):
    text = io.StringIO()
    ase.io.write(text, atoms, format="extxyz")
    return text.getvalue()


def three_ways(atoms):
    """The atoms, the file that ASE writes of them, and what ASE reads from that."""
    yield atoms
    yield parse_xyz(as_text(atoms))[0]
    yield ase.io.read(io.StringIO(as_text(atoms)), format="extxyz")


def water(results=None, **attributes):
    atoms = Atoms("OH2", molecule("H2O").positions, **attributes)
    if results:
        atoms.calc = SinglePointCalculator(atoms, **results)
    return atoms


def chain(symbols, distance, **attributes):
    atoms = Atoms(symbols, **attributes)
    atoms.positions[:, 2] = distance * np.arange(len(atoms))
    return atoms


def atomic_spins(result):
    up, down = result.density_matrix
    by_function = np.diag((up - down) @ result.mol.intor("int1e_ovlp"))
    return np.array([by_function[a:b].sum() for *_, a, b in result.mol.aoslice_by_atom()])


@pytest.mark.parametrize(
    ("atoms", "state", "warning"),
    [
        (water(charges=[-1, 0, 0]), (-1, 2), ""),
        (water(charges=[-0.59, -0.2, -0.2]), (-1, 2), ""),
        (water(charges=[-0.8, 0.4, 0.4]), (0, 1), ""),
        (water(charges=[1, 0, 0], info={"charge": 0}), (0, 1), "the atoms give 1"),
        (water(magmoms=[-1, -0.5, -0.5]), (0, 3), ""),
        (water(magmoms=[[1, 1, 0], [0.4, 0.4, 0], [0, 0, 0]]), (0, 3), ""),
        (water({"charges": [0.2, 0.4, 0.4], "magmoms": [3, 0, 0]}), (1, 4), ""),
        (water({"magmom": 2.0, "magmoms": [1.6, 0, 0]}), (0, 3), ""),
        (water(info={"total_charge": 2.0, "Multiplicity": np.int64(3)}), (2, 3), ""),
        (water(info={"molecular_charge": "-1", "mult": 4}), (-1, 4), ""),
        (water(info={"charge": 1, "spin": 4}), (1, 4), "spin=4 is read as multiplicity 4"),
        (water(info={"spin": 0}), (0, 1), ""),
        (water(info={"charge": 1, "spin": 1.5}), (1, 4), ""),
        (water(charges=[-0.6, 0, 0], info={"charge": 0}), (0, 1), "-0.6, is not whole"),
        (water(info={"uhf": 2}), (0, 3), "uhf=2 is read as multiplicity 3"),
        (water(info={"spin": 2}, magmoms=[2, 0, 0]), (0, 3), ""),
    ],
)
def test_a_statement_is_used_or_warned_of(atoms, state, warning, caplog):
    ways = three_ways(atoms)
    for _ in range(3):
        caplog.clear()
        mol = build_molecule(next(ways), basis="6-31g")
        assert (mol.charge, mol.spin + 1) == state
        warned = "".join(r.getMessage() for r in caplog.records if r.levelname == "WARNING")
        assert warning in warned
        assert bool(warned) == bool(warning)


@pytest.mark.parametrize(
    ("atoms", "option", "cause"),
    [
        (water(charges=[-0.6, 0, 0]), "charge", "-0.6, is not whole"),
        (water(charges=[np.nan, 0, 0]), "charge", "initial_charges, nan"),
        (water({"charges": [9.0, 0.5, 0.5]}), "charge", "a charge or a population"),
        (water(magmoms=[[1, 0, 0], [0, 1, 0], [0, 0, 0]]), "multiplicity", "along one axis"),
        (water(magmoms=[1.5, 0, 0]), "multiplicity", "1.5, is not whole"),
        (water(magmoms=[1, 0, 0]), "multiplicity", "do not fit 10 electrons"),
        (water(info={"charge": 0, "spin": 2}), "multiplicity", "multiplicity 2 is impossible"),
        (water(info={"uhf": 0.3}), "multiplicity", "no whole number"),
        (water(info={"spin": 5}, magmoms=[2, 0, 0]), "multiplicity", "spin=5 contradicts"),
        (water(info={"spin": 2}, cell=[5, 5, 5], pbc=True), "multiplicity", "in a crystal"),
    ],
)
def test_an_unusable_statement_is_refused_unless_an_option_replaces_it(atoms, option, cause):
    for way in three_ways(atoms):
        with pytest.raises(scf.InputError, match=cause):
            build_molecule(way, basis="6-31g")
        mol = build_molecule(way, basis="6-31g", **{option: int(option == "multiplicity")})
        assert (mol.charge, mol.spin) == (0, 0)


@pytest.mark.parametrize("seed", range(40))
def test_random_atoms_and_their_file_give_the_same_molecule(seed):
    rng = np.random.default_rng(seed)
    size, charge = rng.integers(2, 6), int(rng.integers(-2, 3))
    atoms = chain(rng.choice(["C", "N", "O", "S", "Fe"], size).tolist(), 1.5)
    atoms.rattle(0.1, seed=seed)
    unpaired = int((atoms.numbers.sum() - charge) % 2 + 2 * rng.integers(2))

    def shares(total):
        values = rng.normal(size=size)
        return (values + (total - values.sum()) / size).round(2)

    charges, moments = shares(charge), shares(unpaired) * rng.choice([-1, 1])
    if (style := rng.integers(3)) == 0:
        atoms.calc = SinglePointCalculator(atoms, charges=charges, magmoms=moments)
    elif style == 1:
        atoms.set_initial_charges(charges)
        atoms.set_initial_magnetic_moments(moments)
    else:
        atoms.info["charge"] = charge
        atoms.set_initial_magnetic_moments(np.outer(moments, [0.6, 0, 0.8]))
    is_opposed = moments.min() < -0.1 and moments.max() > 0.1
    direct, *others = (build_molecule(way, basis="6-31g") for way in three_ways(atoms))
    for mol in (direct, *others):
        assert (mol.elements, mol.charge, mol.spin) == (list(atoms.symbols), charge, unpaired)
        assert_near(mol.atom_coords("angstrom"), atoms.positions, 1e-8)
        assert_near(mol.magmom, direct.magmom, 1e-6)
        if is_opposed:
            assert_near(np.abs(mol.magmom), abs(moments), 0.03)


def test_arguments_win_over_the_atoms():
    (oxygen,) = parse_xyz(as_text(molecule("O2")))
    assert build_molecule(oxygen, charge=1).spin == 1
    assert build_molecule(water(magmoms=[3, 0, 0]), charge=1).spin == 3
    assert not any(build_molecule(chain("H2", 3, magmoms=[1, -1]), multiplicity=3).magmom)


def test_a_warning_about_a_later_frame_names_it(caplog):
    parse_xyz(as_text(water()) + 2 * as_text(water(info={"uhf": 2})))
    assert caplog.text.count("is read as") == caplog.text.count("frame 2: uhf=2") == 1


def test_contradicting_keys_are_refused():
    with pytest.raises(scf.InputError, match="both -1 and 1"):
        build_molecule(water(info={"charge": 1, "total_charge": -1}))


def test_written_frames_keep_opposite_moments():
    (frame,) = parse_xyz(as_text(chain("H2", 3, magmoms=[1, -1])))
    text = format_xyz(frame, "0 1")
    assert (parse_xyz(text)[0].moments, parse_xyz(text)[0].multiplicity) == ((1, -1), 1)
    read = ase.io.read(io.StringIO(text), format="extxyz")
    assert read.get_initial_magnetic_moments().tolist() == [1, -1]


@pytest.mark.parametrize(
    ("atoms", "energy"),  # PySCF, PBE/def2-SVP
    [
        (chain("OH", 0.97, charges=[-1, 0]), -75.574658),
        (chain("O2", 1.21, magmoms=[1, 1]), -150.065763),
        (chain("H2", 3.0, magmoms=[1, -1]), -0.997791),
    ],
)
def test_a_file_from_ase_gives_the_energy_of_its_state(atoms, energy, tmp_path):
    (tmp_path / "atoms.xyz").write_text(as_text(atoms))
    result = scf.run(tmp_path / "atoms.xyz")
    assert_near(result.energy, energy, allowed(result.mol))


def test_the_moments_choose_among_broken_states_whatever_the_restart():
    result = None
    for moments in ([1, -1, 1, -1], [1, 1, -1, -1], [1, 1, -1, 1]):
        result = scf.run(chain("H4", 2.5, magmoms=moments), basis="sto-3g", restart=result)
        assert_near(atomic_spins(result), moments, 0.1)
        start = np.array([np.diag(np.equal(moments, sign)) for sign in (1, -1)], dtype=float)
        reference = result.mol.UKS(xc="pbe").run(start, conv_tol=1e-10)
        assert_near(result.energy, reference.e_tot, allowed(result.mol))


def test_moments_pass_through_a_mole_and_a_result_file(tmp_path):
    mol = build_molecule(chain("N2", 2.5, magmoms=[-3, 3]), basis="6-31g")
    first = scf.run(mol, output=tmp_path / "n2.h5", grid=1)
    assert_near(atomic_spins(first), [-3, 3], 0.15)
    again = scf.run(scf.load(tmp_path / "n2.h5").mol, restart=first, grid=1)
    assert_near(again.energy, first.energy, 1e-6)
    assert len(again.history) < len(first.history)


def test_bare_nuclei_have_their_repulsion_and_its_forces(tmp_path):
    mol = mole("He 0 0 0; H 0 0 2", unit="bohr", charge=3)
    result = scf.run(mol, xc="b3lyp-d3bj", forces=True, output=tmp_path / "bare.h5")
    assert result.energy == sum(result.energies.values()) == 1
    assert_near(result.forces, [[0, 0, -0.5], [0, 0, 0.5]], 1e-14)
    one_electron = mole("He 0 0 0; H 0 0 2", unit="bohr", charge=2, spin=1).UHF().run()
    assert_near(result.lumo, one_electron.e_tot - 1, 1e-9)
    assert scf.load(tmp_path / "bare.h5").summary() == result.summary()


def test_a_proton_runs_among_other_frames(tmp_path, capsys):
    (tmp_path / "h.xyz").write_text("1\ncharge=1\nH 0 0 0\n1\n\nH 0 0 0\n1\n1 1\nH 0 0 0\n")
    assert main(["run", str(tmp_path / "h.xyz"), "--json", "--charges"]) == 0
    proton, atom, again = map(json.loads, capsys.readouterr().out.splitlines())
    assert (proton["energy"], proton["homo"], proton["mulliken_charges"]) == (0, None, [1])
    assert again["energy"] == 0
    hydrogen = mole("H 0 0 0", spin=1)
    assert_near(atom["energy"], exact(hydrogen).e_tot, allowed(hydrogen))
