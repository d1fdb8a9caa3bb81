"""A Mole is computed in what its tables hold, whatever its records say."""

import numpy as np
import pytest
from pyscf import gto
from pyscf.scf.hf import get_hcore

import scf
from scf.inputs import build_molecule
from tests.molecules import allowed, assert_near, exact, g2, mole, moved

IODIDE = "I 0 0 0; H 0 0 1.6"


def two_heliums():
    return mole("He 0 0 0", "6-31g") + mole("He 0 0 1.5", "cc-pvtz")


def decontracted(mol):
    return mol.decontract_basis(aggregate=True)[0]


def shells_reversed():
    mol = mole("H 0 0 0; H 0 0.3 0.7")
    mol._bas = mol._bas[[2, 1, 0, 3, 5, 4]]
    return mol


def with_new_exponent():
    mol = g2("H2", "6-31g")
    mol._env[mol._bas[1, gto.PTR_EXP]] = 0.3
    mol._env[mol._bas[1, gto.PTR_COEFF]] = gto.gto_norm(0, 0.3)
    return mol


def renamed_without_building():
    return mole(IODIDE, "3-21g").set(basis="def2-svp")


def chloride(z, basis, **options):
    return mole(f"Cl 0 0 {z}", basis, charge=-1, **options)


MOLES = {
    "a sum with two sets": two_heliums,
    "decontracted": lambda: decontracted(g2("H2O")),
    "shells out of order": shells_reversed,
    "an edited exponent": with_new_exponent,
    "a stale name": renamed_without_building,
    "a labelled ghost": lambda: mole(
        "H1 0 0 0; H1 0 0 0.8; ghost-H1 0 1 0", {"H1": "sto-3g", "ghost-H": "cc-pvdz"}
    ),
    "two kinds of ghost": lambda: mole(
        "He 0 0 0; X-He 0 0 2; ghost-He 0 2 0",
        {"He": "6-31g", "X-He": "sto-3g", "ghost-He": "cc-pvdz"},
    ),
    "a label with a sign": lambda: mole("I@1 0 0 0; H 0 0 1.6", ecp={"I": "def2-svp"}),
    "a sum with two ECPs": lambda: (
        chloride(0, "lanl2dz", ecp="lanl2dz") + chloride(4, "bfd-vdz", ecp="bfd")
    ),
    "an ECP first": lambda: chloride(0, "lanl2dz", ecp="lanl2dz") + chloride(4, "6-31g"),
    "an ECP last": lambda: chloride(0, "6-31g") + chloride(4, "lanl2dz", ecp="lanl2dz"),
}


@pytest.mark.parametrize("make", MOLES.values(), ids=MOLES)
def test_the_integrals_are_the_moles_own_in_its_order(make):
    original = make()
    mol = build_molecule(original)
    for same in (mol, build_molecule(mol), moved(mol, 1.0)):
        assert same.nelec == original.nelec
        assert_near(same.intor("int1e_ovlp"), original.intor("int1e_ovlp"), 1e-12)
        assert_near(get_hcore(same), get_hcore(original), 1e-9)


@pytest.mark.parametrize(
    ("make", "size"), [(two_heliums, 16), (MOLES["decontracted"], 38), (shells_reversed, 10)]
)
def test_such_a_mole_has_pyscfs_energy_and_comes_back_from_a_file(make, size, tmp_path):
    mol = make()
    result = scf.run(mol, output=tmp_path / "result.h5")
    reference = exact(mol, init_guess="1e")
    assert result.mol.nao == size
    assert_near(result.energy, reference.e_tot, allowed(mol))
    loaded = scf.load(tmp_path / "result.h5")
    assert loaded.summary() == result.summary()
    assert_near(get_hcore(loaded.mol), get_hcore(mol), 1e-9)
    assert_near(reference.energy_tot(loaded.density_matrix), reference.e_tot, 1e-6)


def test_a_name_brings_its_ecp_to_its_own_atoms_alone():
    assert build_molecule(decontracted(mole(IODIDE))).nelectron == 26
    mixed = mole("I 0 0 0; I1 0 0 2.7", {"I": "def2-svp", "I1": "3-21g"})
    assert build_molecule(mixed).atom_charges().tolist() == [25, 53]


def test_a_mole_that_lacks_functions_of_its_named_set_gets_a_warning(caplog):
    mol = g2("H2O")
    mol._bas = mol._bas[mol._bas[:, gto.ANG_OF] < 2]
    assert build_molecule(mol).nao == 19
    assert "9 of the 14 functions of def2-svp on O" in caplog.text


def test_what_we_do_not_compute_is_refused():
    screened, charged = g2("H2"), g2("H2O")
    screened.omega = 0.3
    charged._atm[0, gto.CHARGE_OF] = 6
    capped = mole("He 0 0 0; ghost-Na 0 0 2", ecp={"ghost-Na": [0, [[-1, [[], [], [[1.0, 1.0]]]]]]})
    for mol, message in [
        (screened, "omega = 0.3"),
        (g2("H2").set_nuc_mod(1, 50.0), "nuclear model"),
        (g2("H2", nucmod="G"), "nuclear model"),
        (charged, "altered nuclear charge"),
        (capped, "ghost with an ECP"),
    ]:
        with pytest.raises(scf.InputError, match=message):
            build_molecule(mol)


def test_a_built_molecule_is_read_back_to_the_last_bit():
    mol = build_molecule(mole(IODIDE))
    np.testing.assert_array_equal(build_molecule(mol)._env, mol._env)
