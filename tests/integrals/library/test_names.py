"""Named sets, against PySCF's own loading of them."""

import json
import subprocess
import sys
from pathlib import Path

import basis_set_exchange
import numpy as np
import pytest
from pyscf import gto
from pyscf.scf.hf import get_hcore
from scipy.linalg import eigh

import integrals
from integrals.library import BasisSetError, load_basis, load_ecp, nearest_names
from integrals.library.gth import load_gth_potential
from integrals.library.records import shells_to_pyscf


def tables(spec, element):
    return shells_to_pyscf(load_basis(spec, [element])[element])


@pytest.mark.parametrize(
    ("typed", "name", "element"),
    [
        ("def2svp", "def2-svp", "O"),
        ("DEF2_TZVP", "def2-tzvp", "Cu"),
        ("def2\u2013SVP", "def2-svp", "I"),
        ("def2-svp", "def2-svp", "Ce"),
        ("def2-sv(p)", "def2-SV(P)", "C"),
        ("6-31g(D)", "6-31G(d)", "C"),
        ("6-31G(d, p)", "6-31G(d,p)", "H"),
        ("6-31G(d)", "6-31G*", "Br"),
        ("6-311++G(2df,2pd)", "6-311++G(2df,2pd)", "O"),
        ("cc-pCVDZ", "cc-pcvdz", "N"),
        ("aug-cc-pVDZ-PP", "aug-cc-pvdz-pp", "Ag"),
        ("dyall-v2z", "dyall-v2z", "H"),
        ("pcsseg1", "pcSseg-1", "C"),
        ("sto-2g", "STO-2G", "Na"),
        ("dzvp-molopt-gth", "DZVP-MOLOPT-GTH", "O"),
        ("DZVP-MOLOPT-SR", "DZVP-MOLOPT-SR-GTH", "Cu"),
        ("gth-tzv2p", "gth-tzv2p", "C"),
        ("DZV-GTH", "gth-dzv", "O"),
    ],
)
def test_a_name_in_any_spelling_gives_pyscfs_functions_in_its_order(typed, name, element):
    atoms = [(element, (0, 0, 0)), (element, (0.3, 0.9, 1.4))]
    shells = load_basis(typed, [element])[element]
    assert [shell.l for shell in shells] == sorted(shell.l for shell in shells)
    ours = gto.M(atom=atoms, basis={element: shells_to_pyscf(shells)}).intor("int1e_ovlp")
    reference = gto.M(atom=atoms, basis=name).intor("int1e_ovlp")
    np.testing.assert_allclose(ours, reference, atol=1e-12, rtol=0)


def test_keys_are_the_symbols_as_given():
    assert list(load_basis("sto-3g", ["o", "H", "CL", "H"])) == ["o", "H", "CL"]


@pytest.mark.parametrize(
    "spec",
    [
        "6-31G(d,p),Cu=def2-tzvp",
        "cu = def2-tzvp, default=6-31G(d,p)",
        "H=6-31G(d,p),Cu=def2-tzvp",
        {"default": "6-31G(d,p)", "CU": "def2-tzvp"},
    ],
)
def test_sets_are_chosen_per_element(spec):
    assert tables(spec, "H") == tables("6-31G(d,p)", "H")
    assert tables(spec, "Cu") == tables("def2-tzvp", "Cu")


@pytest.mark.parametrize(
    ("spec", "element", "message"),
    [
        ("def2-tzpv", "O", "unknown basis set 'def2-tzpv'; did you mean .*def2-TZVP"),
        ("dzvp-molpt-gth", "O", "did you mean DZVP-MOLOPT-GTH"),
        ("cc-pvdz", "I", "no functions for I"),
        ("def2-ecp", "I", "no functions for I"),
        ("sto-3g", "Xx", "unknown element 'Xx'"),
        ("H=sto-3g", "O", "no basis set is chosen for O"),
        ("sto-3g,Qq=sto-6g", "O", "unknown element 'Qq'"),
        ("sto-3g,O=sto-6g,o=3-21g", "O", "two entries for O"),
        ("", "O", "empty"),
        ("absent.nw", "O", "cannot read absent.nw: no such file"),
        ("O S\n 1.0 1.0\n", "O", "no name or path"),
        (3, "O", "not as int"),
    ],
)
def test_bad_choices_are_refused(spec, element, message):
    with pytest.raises(BasisSetError, match=message):
        load_basis(spec, [element])


def test_a_file_cannot_stand_in_for_a_name(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    Path("sto6g").write_text("He S\n 1.5 1.0\n")
    assert tables("sto6g", "He") == gto.basis.load("sto-6g", "He")
    assert "./sto6g" in caplog.text
    assert tables("./sto6g", "He") == [[0, [1.5, 1.0]]]


@pytest.mark.parametrize(
    ("name", "element", "ecp_name"),
    [
        ("def2-svp", "I", "def2-svp"),
        ("ma-def2-svp", "I", "def2-svp"),
        ("def2-svp", "Ce", "def2-ecp"),
        ("lanl2dz", "Cl", "lanl2dz"),
        ("aug-cc-pvdz-pp", "Ag", "cc-pvdz-pp"),
        ("cc-pwcvdz-pp", "Cu", "cc-pvdz-pp"),
        ("ccecp-cc-pvdz", "H", "ccecp"),
        ("bfd-vdz", "C", "bfd"),
    ],
)
def test_a_set_brings_the_ecp_it_was_made_for(name, element, ecp_name):
    ours, reference = (
        gto.M(atom=f"{element} 0 0 0", basis=name, ecp=ecp, spin=None)
        for ecp in (load_ecp(name, [element]), ecp_name)
    )
    assert ours.has_ecp()
    assert ours.nelectron == reference.nelectron
    np.testing.assert_allclose(
        ours.intor("ECPscalar"), reference.intor("ECPscalar"), atol=1e-12, rtol=0
    )


def test_all_electron_elements_get_no_ecp():
    assert list(load_ecp("def2-svp", ["H", "Br", "I"])) == ["I"]
    assert load_ecp("sto-2g", ["Li", "Na"]) == {}


@pytest.mark.parametrize(
    ("name", "element"), [("cc-pvdz-pp-nr", "Cu"), ("minao", "I"), ("dzvp-molopt-gth", "H")]
)
def test_a_valence_set_without_an_ecp_is_refused(name, element):
    with pytest.raises(BasisSetError, match=f"valence-only set for {element}"):
        load_ecp(name, [element])


@pytest.mark.parametrize("name", ["gth-pbe", "GTH-BLYP", "gth-lda"])
@pytest.mark.parametrize("element", ["H", "Na", "Cu", "I"])
def test_gth_potentials_equal_pyscfs(name, element):
    reference = json.loads(json.dumps(gto.basis.load_pseudo(name, element)))
    assert load_gth_potential(name, element) == reference


def test_nearest_names_end_a_message():
    assert nearest_names("b3lpy", ["PBE", "B3LYP"]) == "; did you mean B3LYP?"
    assert nearest_names("zzz", ["PBE", "B3LYP"]) == ""


def test_importing_the_library_leaves_the_large_packages_alone():
    code = "import sys, integrals.library; print({'pyscf', 'basis_set_exchange'} & {*sys.modules})"
    root = Path(integrals.__file__).parents[1]
    run = subprocess.run([sys.executable, "-c", code], cwd=root, capture_output=True, text=True)
    assert run.stdout.strip() == "set()"


def functions(spec, element):
    shells = load_basis(spec, [element])[element]
    return [function for shell in shells for function in shell.radial_functions()]


def published(name, element):
    return basis_set_exchange.get_basis(name, [element], fmt="nwchem", header=False)


def levels(element, basis):
    """Those of one electron: they tell sets apart, whatever the order and the contraction."""
    mol = gto.M(atom=f"{element} 0 0 0", basis=basis, spin=None)
    return eigh(get_hcore(mol), mol.intor("int1e_ovlp"), eigvals_only=True)


@pytest.mark.parametrize("element", ["H", "O", "Fe", "Au", "Lu"])
def test_ma_def2_svp_is_def2_svp_with_diffuse_s_and_p_functions(element):
    parent = gto.basis.parse(published("def2-SVP", element).split("END")[0])
    for l in (0, 1) if element != "H" else ():
        parent.append([l, [min(row[0] for s in parent if s[0] == l for row in s[1:]) / 3, 1.0]])
    ours = levels(element, tables("ma-def2-SVP", element))
    np.testing.assert_allclose(ours, levels(element, parent), atol=1e-5, rtol=1e-6)


@pytest.mark.parametrize(
    ("typed", "name", "element"),
    [
        ("vDZP", "Grimme vDZP", "O"),
        ("sto-3g", "STO-3G", "Y"),
        ("sto-3g", "STO-3G", "Zr"),
        ("sto-6g", "STO-6G", "Mg"),
        ("3-21g", "3-21G", "Cu"),
        ("6-31++G(d,p)", "6-31++G**", "He"),
    ],
)
def test_a_set_that_pyscf_lacks_or_has_wrong_is_the_published_one(typed, name, element):
    reference = gto.basis.parse(published(name, element).split("END")[0])
    ours = levels(element, tables(typed, element))
    np.testing.assert_allclose(ours, levels(element, reference), atol=1e-9, rtol=1e-10)


@pytest.mark.parametrize(
    ("name", "element", "core"),
    [
        ("ma-def2-svp", "Ce", 28),
        ("ma-def2-SV(P)", "Lu", 28),
        ("ma-def2-qzvpp", "Gd", 28),
        ("def2-mtzvp", "Yb", 28),
        ("def2-mtzvpp", "Eu", 28),
        ("vdzp", "O", 2),
        ("bfd-vtz", "Zn", 10),
        ("bfd-vdz", "Rn", 78),
    ],
)
def test_no_element_loses_its_ecp(name, element, core):
    assert load_ecp(name, [element])[element][0] == core


@pytest.mark.parametrize(("element", "valence"), [("Zn", 20), ("Rn", 8)])
def test_the_local_part_of_a_bfd_potential_cancels_the_pole_of_the_ion(element, valence):
    """It is Z/r exp(-a r²) + Z a r exp(-b r²) + c exp(-d r²)."""
    local = dict(load_ecp("bfd-vtz", [element])[element][1])[-1]
    ((exponent, pole),), ((_, slope),) = local[1], local[3]
    assert (pole, slope) == pytest.approx((valence, valence * exponent), abs=1e-5, rel=0)


def test_a_function_that_a_library_lists_twice_counts_once():
    assert len(functions("dyall-3zp", "V")) == len(set(functions("dyall-3zp", "V")))


@pytest.mark.parametrize("name", ["TZVP-GTH", "TZV2P-GTH"])
def test_an_augmented_gth_set_is_its_parent_with_two_diffuse_shells(name):
    parent, augmented = (set(functions(spec, "O")) for spec in (name, f"aug-{name}"))
    assert sorted((f.l, *f.exponents) for f in augmented ^ parent) == [(0, 0.07376), (1, 0.05974)]
