"""Basis-set files: reading, writing and refusing."""

import basis_set_exchange
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import gto

from integrals import Shell
from integrals.library import BasisSetError, format_basis, load_basis, load_ecp
from integrals.library.formats import parse_basis
from integrals.library.gth import load_gth_potential
from integrals.library.records import shells_to_pyscf
from integrals.machinery.text import MAX_FILE_BYTES

NWCHEM = """BASIS "ao basis" SPHERICAL
c  S   # a remark
  4.0D+01  0.25
  8.0d0    0.75
C  sp
  2.0  -0.1  0.2
  0.5   1.0  0.9
END
"""
GAUSSIAN = """! a remark
****
-C 0
S 2 2.00
  1.0D+01  0.25
  2.0      0.75
SP 2 1.00
  2.0  -0.1  0.2
  0.5   1.0  0.9
****
"""
CP2K = """C SMALL ALIAS
 2
 1 0 0 2 1
  40.0  0.25
   8.0  0.75
 2 0 1 2 1 1  2s 2p
  2.0  -0.1  0.2
  0.5   1.0  0.9
"""
CARBON = [
    [0, [40.0, 0.25], [8.0, 0.75]],
    [0, [2.0, -0.1], [0.5, 1.0]],
    [1, [2.0, 0.2], [0.5, 0.9]],
]
ECP = "ECP\nC nelec 2\nC ul\n2 1.5 -0.5\nC S\n0 2.5 3.0\nEND\n"
POTENTIAL = "C MINE-q4\n 2 2\n 0.3 2 -8.0 1.0\n 2\n 0.4 2 9.0 -1.0\n 2.0\n 0.2 0\n"
SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=200)


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "set.txt"
        path.write_bytes(text.encode(encoding))
        return path

    return save


@pytest.mark.parametrize("text", [NWCHEM, GAUSSIAN, CP2K, NWCHEM.split("\n", 1)[1][:-4]])
@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-16", "\r\n")])
def test_each_format_gives_the_same_shells(saved, text, encoding, newline):
    path = saved(text.replace("\n", newline), encoding)
    assert shells_to_pyscf(load_basis(path, ["C"])["C"]) == CARBON


@pytest.mark.parametrize("format", ["nwchem", "gaussian94", "cp2k"])
def test_downloads_from_the_exchange_give_the_named_set_and_its_ecp(saved, format):
    path = saved(basis_set_exchange.get_basis("lanl2dz", elements=["H", "I"], fmt=format))
    assert load_ecp(path, ["H", "I"]) == load_ecp("lanl2dz", ["I"])
    spectra = []
    for spec in (path, "lanl2dz"):
        basis = {
            key: shells_to_pyscf(shells) for key, shells in load_basis(spec, ["H", "I"]).items()
        }
        mol = gto.M(atom="H 0 0 0; I 0 0 1.6", basis=basis)
        spectra.append(np.linalg.eigvalsh(mol.intor("int1e_ovlp")))
    np.testing.assert_allclose(*spectra, atol=1e-12, rtol=0)


@pytest.mark.parametrize("text", [NWCHEM, GAUSSIAN, CP2K])
def test_a_file_is_never_applied_to_another_element(saved, text):
    with pytest.raises(BasisSetError, match="has no functions for Cl"):
        load_basis(saved(text), ["C", "Cl"])


def test_one_of_several_sets_must_be_picked(saved):
    path = saved(CP2K + "C OTHER\n1\n1 0 0 1 1\n3.0 1.0\n")
    with pytest.raises(BasisSetError, match=r"2 sets for C; pick one, as in .*:SMALL"):
        load_basis(path, ["C"])
    assert shells_to_pyscf(load_basis(f"{path}:alias", ["C"])["C"]) == CARBON
    assert shells_to_pyscf(load_basis(f"C={path}:OTHER", ["C"])["C"]) == [[0, [3.0, 1.0]]]


def test_a_fitting_block_is_not_added_to_the_orbital_set(saved):
    path = saved(NWCHEM + 'BASIS "cd basis"\nC S\n 3.0 1.0\nEND\n')
    assert shells_to_pyscf(load_basis(path, ["C"])["C"]) == CARBON


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no basis set"),
        ("3\nwater\n", "line 1: expected a basis set in the format of"),
        (NWCHEM.replace("0.25", "nan"), "line 3: 'nan' is not a number"),
        (NWCHEM.replace("0.25", "1/4"), "line 3: '1/4' is not a number"),
        (NWCHEM.replace("8.0d0", "-8.0"), "line 4: an exponent must lie"),
        (NWCHEM.replace("  0.9", ""), "line 7: expected an exponent and 2 coefficient"),
        (NWCHEM.replace("END", ""), "no END"),
        (NWCHEM.replace("END", "O library 6-31g\nEND"), "line 8: expected an element and a shell"),
        (NWCHEM * 2, "2 sets for C"),
        ("C S\n1.0 1.0\nC S\n1.0 1.0\n", "a function of C twice"),
        ("C S\n1.0 0.0\n", "line 2: .*coefficients of a function are zero"),
        (GAUSSIAN.replace("S 2 2", "S 3 2"), "line 7: 'SP' is not a number"),
        (GAUSSIAN[:-5], "the file ends"),
        (CP2K.replace("\n 2\n", "\n 1\n"), "line 6: the entry has more lines"),
        (NWCHEM + ECP.replace("C nelec 2\n", ""), "lacks its 'nelec' line"),
        (NWCHEM + ECP.replace("nelec 2", "nelec 10"), "cannot replace 10 electrons"),
    ],
)
def test_faulty_files_are_refused_by_line(saved, text, message):
    with pytest.raises(BasisSetError, match=message):
        load_basis(saved(text), ["C"])


def test_expressions_are_not_evaluated(saved, tmp_path):
    witness = tmp_path / "witness"
    code = f"1.0*len(open({str(witness)!r},'w').name)"
    for text in (NWCHEM, GAUSSIAN, CP2K, NWCHEM + ECP):
        faulty = text.replace("-0.5", code) if "ECP" in text else text.replace("0.25", code)
        for spec in (faulty, saved(faulty), str(saved(faulty))):
            with pytest.raises(BasisSetError):
                load_ecp(spec, ["C"])
    with pytest.raises(BasisSetError):
        load_gth_potential(saved(POTENTIAL.replace("9.0", code)), "C")
    assert not witness.exists()


def test_a_pseudopotential_is_read_from_a_file(saved):
    assert load_gth_potential(saved(POTENTIAL), "C") == [
        *([2, 2], 0.3, 2, [-8.0, 1.0], 2),
        [0.4, 2, [[9.0, -1.0], [-1.0, 2.0]]],
        [0.2, 0, []],
    ]
    with pytest.raises(BasisSetError, match="no pseudopotential for N"):
        load_gth_potential(saved(POTENTIAL), "N")


def test_a_file_above_the_size_limit_is_refused(saved):
    path = saved("")
    with path.open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(BasisSetError, match="limit of 32 MiB"):
        load_basis(path, ["C"])


@st.composite
def shells(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    depth, width = draw(st.integers(1, 4)), draw(st.integers(1, 3))
    exponents = 10 ** rng.uniform(-6, 9, depth)
    return Shell(draw(st.integers(0, 8)), exponents, rng.normal(size=(depth, width)))


@settings(SEEDED, max_examples=50)
@given(
    st.dictionaries(st.sampled_from(["H", "S", "Cu"]), st.lists(shells(), min_size=1), min_size=1),
    st.sampled_from(["nwchem", "cp2k"]),
    st.text(st.characters(min_codepoint=1, max_codepoint=255), max_size=12),
)
def test_what_is_written_reads_back_exactly(sets, format, name):
    entries = parse_basis(format_basis(sets, format, name), "text").entries
    assert {entry.element: shells_to_pyscf(entry.read_shells()) for entry in entries} == {
        element: shells_to_pyscf(shells) for element, shells in sets.items()
    }


@st.composite
def damaged_files(draw):
    text = draw(st.sampled_from([NWCHEM + ECP, GAUSSIAN, CP2K]))
    start = draw(st.integers(0, len(text)))
    patch = draw(st.text(max_size=3) | st.sampled_from(["\n", " 0 ", "e99", "END\n", "-", "9"]))
    return text[:start] + patch + text[start + draw(st.integers(0, 8)) :]


@SEEDED
@given(damaged_files() | st.text() | st.binary())
def test_any_content_gives_shells_or_a_one_line_error(content):
    try:
        sizes = [len(entry.read_shells()) for entry in parse_basis(content, "text").entries]
    except BasisSetError as error:
        sizes, message = [], str(error)
    else:
        message = "text was read"
    assert all(sizes)
    assert message.startswith("text")
    assert len(message.splitlines()) == 1
