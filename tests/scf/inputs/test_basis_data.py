"""Sets whose data or core need care, from the name to the energy."""

import basis_set_exchange
import numpy as np
import pytest
from pyscf import gto

import integrals
import scf
from scf.inputs import build_molecule, parse_xyz
from scf.terms.hartree.atoms import spherical_atoms
from tests.molecules import allowed, assert_near, exact, mole


def frame(text):
    return parse_xyz(text.replace(";", "\n"))[0]


def test_water_in_ma_def2_svp_has_the_energy_of_the_published_set():
    water = frame("O 0 0 0.1197;H 0 0.7616 -0.4789;H 0 -0.7616 -0.4789")
    result = scf.run(water, basis="ma-def2-svp")
    assert_near(result.energy, -76.291710, allowed(result.mol))  # PySCF, with def2-SVP on H


def test_lutetium_fluoride_gets_the_def2_ecp():
    mol = build_molecule(frame("Lu 0 0 0;F 0 0 1.92"), basis="ma-def2-svp")
    text = basis_set_exchange.get_basis("def2-ECP", ["Lu"], fmt="nwchem", header=False)
    reference = mole(mol.atom, mol.basis, unit="bohr", ecp={"Lu": gto.basis.parse_ecp(text)})
    assert mol.atom_charges().tolist() == [43, 9]
    assert_near(mol.intor("ECPscalar"), reference.intor("ECPscalar"), 1e-10)


def test_zinc_runs_in_bfd():
    result = scf.run(frame("Zn 0 0 0"), basis="bfd-vtz", grid=2)
    reference = exact(result.mol, grids=result.mol.RKS().grids.set(level=2))
    assert result.mol.nelectron == 20
    assert_near(result.energy, reference.e_tot, allowed(result.mol))


@pytest.mark.parametrize(
    ("element", "basis", "by_l"),
    [
        ("Gd", "crenbl", [1, 0, 0, 9]),
        ("Eu", "crenbl", [2, 0, 0, 7]),
        ("La", "crenbs", [2, 0, 1, 0]),
        ("Sc", "szv-molopt-sr-gth", [4, 6, 1, 0]),
        ("Sc", "minao", [8, 12, 1, 0]),
    ],
)
def test_a_xenon_core_or_a_minimal_set_leaves_the_atom_its_electrons(element, basis, by_l):
    mol = build_molecule(frame(f"{element} 0 0 0"), basis=basis)
    functions = integrals.Basis.from_pyscf(mol)
    electrons = np.diag(spherical_atoms(mol, functions).density @ mol.intor("int1e_ovlp"))
    assert_near(np.bincount(functions.atoms[0].function_l, electrons, 4), by_l, 1e-9)
