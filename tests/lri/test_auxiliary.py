import numpy as np
import pytest

import lri
from integrals import Basis, Shell
from integrals.library import BasisSetError, format_basis
from tests.molecules import assert_near, g2, mole


def test_the_published_sets_have_the_papers_shells():
    aux = lri.auxiliary_basis(mole("H 0 0 0; O 0 0 1; Cu 0 0 3"), "LRI-MOLOPT")
    counts = [np.bincount(atom.packed.l).tolist() for atom in aux.atoms]
    assert counts == [[10, 9, 8, 6], [15, 13, 12, 11, 9], [15, 13, 12, 11, 10, 9, 8]]  # its table I
    tightest = [atom.packed.exponents[atom.packed.top_l == atom.max_l].max() for atom in aux.atoms]
    assert_near(tightest, [1.41438177903, 2.228356126354, 1.196692840298], 1e-11)  # tables S6 to S8


@pytest.mark.parametrize("basis", ["sto-3g", "def2-svp", "aug-cc-pvtz"])
def test_generated_sets_grow_and_span_the_products(basis):
    mol = g2("HCl", basis)
    sets = [lri.auxiliary_basis(mol, level) for level in ("coarse", "normal", "fine")]
    assert sets[0].size < sets[1].size < sets[2].size
    for orbital, own in zip(Basis.from_pyscf(mol).atoms, sets[1].atoms, strict=True):
        assert own.max_l >= orbital.max_l + 2
        assert own.packed.exponents[0] < 2 * orbital.packed.exponents[0]
        assert own.packed.exponents[-1] > 1.5 * orbital.packed.exponents[-1]


def test_a_set_comes_by_name_file_or_element(tmp_path):
    mol = g2("H2O")
    assert (
        lri.auxiliary_basis(mol, "def2-universal-jkfit").size
        == g2("H2O", "def2-universal-jkfit").nao
    )
    fine = lri.auxiliary_basis(mol, "fine")
    path = tmp_path / "mine.nw"
    path.write_text(format_basis({"O": fine.atoms[0].shells}, "nwchem", "mine"))
    for choice in ({"O": path, "default": "coarse"}, f"coarse,O={path}"):
        mixed = lri.auxiliary_basis(mol, choice)
        assert [atom.size for atom in mixed.atoms[:2]] == [
            fine.atoms[0].size,
            lri.auxiliary_basis(mol, "coarse").atoms[1].size,
        ]


@pytest.mark.parametrize(
    ("aux", "cause"), [("norml", "built in: coarse"), ("lri-molopt", "not for N")]
)
def test_a_missing_set_is_refused(aux, cause):
    with pytest.raises(ValueError, match=cause):
        lri.auxiliary_basis(g2("NH3"), aux)


def test_a_set_that_cannot_serve_is_refused():
    mol = g2("H2")
    with pytest.raises(ValueError, match="must sit on the atoms"):
        lri.LocalFit(mol, g2("N2"))
    with pytest.raises(ValueError, match="no s function"):
        lri.LocalFit(mol, Basis([[Shell(1, 1.0)]] * 2, mol.atom_coords()))


@pytest.mark.parametrize(
    ("orca", "pyscf"),
    [
        ("def2/J", "def2-universal-jfit"),
        ("Def2/JK", "def2-universal-jkfit"),
        ("def2-SVP/C", "def2-svp-ri"),
        ("cc-pVTZ/JK", "cc-pvtz-jkfit"),
        ("aug-cc-pVDZ/C", "aug-cc-pvdz-ri"),
    ],
)
def test_orcas_names_give_the_same_sets_as_pyscfs(orca, pyscf):
    found = lri.auxiliary_basis(g2("H2O"), orca)
    expected = Basis.from_pyscf(g2("H2O", pyscf))
    for own, other in zip(found.atoms, expected.atoms, strict=True):
        assert own.size == other.size
        np.testing.assert_allclose(
            np.unique(own.packed.exponents), np.unique(other.packed.exponents), rtol=1e-6, atol=0
        )


@pytest.mark.parametrize("name", ["SARC/J", "def2/JKsmall", "def2/C"])
def test_a_set_of_orcas_that_the_library_lacks_is_not_taken_for_a_file(name):
    with pytest.raises(BasisSetError, match=r"lacks ORCA's .* it has def2/J"):
        lri.auxiliary_basis(g2("H2O"), name)
