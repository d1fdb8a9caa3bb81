"""`lridft aux` shows a set, and exports it so that it reads back."""

from pathlib import Path

import numpy as np
import pytest
from pyscf import gto

import lri
import scf
from scf.cli import main
from scf.inputs import build_molecule

WATER = str(Path(__file__).parents[3] / "examples" / "water.xyz")


@pytest.fixture
def aux(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return lambda *words: (main(["aux", *words]), *capsys.readouterr())


@pytest.mark.parametrize(
    ("style", "basis", "level"), [("nwchem", "def2-svp", "normal"), ("cp2k", "gth-dzvp", "coarse")]
)
def test_an_exported_set_gives_the_same_energy(aux, style, basis, level):
    choices = "--basis", basis, "--aux", level, "--format", style
    assert aux(WATER, *choices, "--output", "set.txt")[0] == 0
    assert aux("o", "H", *choices)[1] == Path("set.txt").read_text()
    generated, exported = (
        scf.run(WATER, basis=basis, aux=own, grid=0) for own in (level, "set.txt")
    )
    assert exported.auxiliary.size == generated.auxiliary.size
    assert exported.energy == pytest.approx(generated.energy, abs=1e-10, rel=0)


def test_pyscf_reads_the_same_exponents(aux):
    shells = gto.basis.parse(aux("O", "--format", "nwchem")[1], "O")
    functions = lri.auxiliary_basis(build_molecule(WATER)).atoms[0].functions
    expected = sorted((l, exponents[0]) for l, exponents, _ in functions)
    np.testing.assert_array_equal(sorted((l, row[0]) for l, row in shells), expected)


def test_the_overview_counts_each_elements_functions(aux):
    status, out, _ = aux(WATER, "--aux", "fine")
    oxygen, hydrogen, _ = lri.auxiliary_basis(build_molecule(WATER), "fine").atoms
    assert status == 0
    assert f"O: {oxygen.size} functions" in out
    assert out.count(f"H: {hydrogen.size} functions") == 1


def test_an_edited_export_is_used_and_never_overwritten(aux):
    assert aux("H", "--output", "h.nw")[0] == aux("H", "--output", "h.nw")[0] == 0
    edited = Path("h.nw").read_text().replace("END", "H H\n 0.5 1.0\nEND")
    Path("h.nw").write_text(edited)
    assert "  h       1   0.5 to 0.5" in aux("H", "--aux", "h.nw")[1]
    status, _, err = aux("H", "--output", "h.nw")
    assert status == 2
    assert "will not overwrite" in err
    assert Path("h.nw").read_text() == edited


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("Qq", "neither an element nor a file"),
        ("absent.xyz", "absent.xyz"),
        ("O --format molcas", "nwchem or cp2k"),
        ("O --basis nonsense", "nonsense"),
        ("C --aux lri-molopt", "not for C"),
        ("O --output absent/o.nw", "cannot write"),
    ],
)
def test_bad_input_gets_one_line(aux, line, message):
    status, out, err = aux(*line.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
