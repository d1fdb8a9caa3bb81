"""Auxiliary sets that are tuned to molecules."""

import json

import pytest
from ase.build import molecule

import scf
from scf.cli import main
from tests.molecules import assert_near, exact, g2


def test_a_tuned_set_is_smaller_and_has_the_error_that_it_reports(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, scale in (("H2", 1.0), ("long", 1.3)):
        atoms = molecule("H2")
        atoms.positions *= scale
        atoms.write(f"{name}.xyz")
    flags = ["--size", "0.4", "--check", "long.xyz", "--aux", "coarse", "--json"]
    assert main(["aux", "--optimize", "H2.xyz", *flags]) == 0
    tuned, other = json.loads(capsys.readouterr().out)["trials"]
    result = scf.run("H2.xyz", aux="H2-aux.nw")
    assert (tuned["tuned_to"], other["tuned_to"]) == (True, False)
    assert result.auxiliary.size == tuned["sizes"][1] <= 0.4 * tuned["sizes"][0]
    assert_near(result.energy - exact(g2("H2")).e_tot, tuned["errors"][1], 2e-8)
    assert -1e-5 < tuned["errors"][1] < 0


@pytest.mark.parametrize(
    ("options", "words"), [({"size": 2}, "--size"), ({"aux": "def2/J"}, "generated set")]
)
def test_what_cannot_be_tuned_is_refused(options, words):
    with pytest.raises(scf.InputError, match=words):
        scf.tune_auxiliary([g2("H2")], **options)
