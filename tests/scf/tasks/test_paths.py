"""Saddles between minima and among frozen atoms, and the paths down from them."""

import json

import numpy as np
import pytest
from ase import Atoms

import scf
from scf.cli import main
from tests.molecules import assert_near

HF = ["--xc", "hf", "--basis", "3-21g", "--json"]
SADDLE = -92.24604  # Baker and Chan, J. Comput. Chem. 17, 888 (1996)


def test_two_straight_minima_lead_to_their_saddle_and_its_path_leads_back(
    tmp_path, monkeypatch, capsys
):
    def lridft(*words):
        assert main(list(words)) == 0
        return json.loads(capsys.readouterr().out)

    monkeypatch.chdir(tmp_path)
    minima = []
    for name, height in (("hcn", -1.05), ("hnc", 2.14)):
        Atoms("CNH", [[0, 0, 0], [0, 0, 1.15], [0, 0, height]]).write(f"{name}.xyz")
        minima.append(lridft("optimize", f"{name}.xyz", *HF, "--output", f"{name}.h5")["energy"])
    towards = ["--transition-state", "--towards", "hnc.h5", "--output", "saddle.h5", "--json"]
    assert_near(lridft("optimize", "hcn.h5", *towards)["energy"], SADDLE, 1e-5)
    path = lridft("irc", "saddle.h5", "--json", "--plot", "path.png", "--output", "end.h5")
    assert_near(sorted(end["energy"] for end in path["ends"]), minima, 2e-6)
    assert scf.load("end-2.h5").energy == path["ends"][1]["energy"]
    assert len(scf.inputs.read_xyz("saddle-irc.xyz")) == len(path["path"]) + 2
    # Each step is along the mass-weighted force, which is what makes it this path.
    before, point, after = path["path"][-12:-9]
    forces = scf.run(Atoms("CNH", point["coordinates"]), xc="hf", basis="3-21g", forces=True).forces
    roots = np.sqrt(path["masses"])[:, None]
    tangent, force = (
        roots * np.subtract(after["coordinates"], before["coordinates"]),
        forces / roots,
    )
    assert np.vdot(tangent, force) > 0.98 * np.linalg.norm(tangent) * np.linalg.norm(force)


def test_a_saddle_among_frozen_atoms_and_its_path():
    start = Atoms("CNH", [[0, 0, 0], [0, 0, 1.18], [0, 1.15, 0.5]])
    saddle = scf.optimize(
        start, transition_state=True, constraints="freeze 1-2", xc="hf", basis="3-21g"
    )
    assert_near(saddle.mol.atom_coords("angstrom")[:2], start.positions[:2], 1e-9)
    assert_near(saddle.forces[2], 0, 3e-4)
    assert_near(saddle.energy, SADDLE, 1e-4)
    assert (len(saddle.frequencies), saddle.n_imaginary) == (2, 1)
    ends = np.array([end.mol.atom_coords("angstrom") for end in scf.irc(saddle).ends])
    assert_near(ends[:, :2], [start.positions[:2]] * 2, 1e-9)
    assert_near(np.sort(ends[:, 2, 2]), [-1.05, 2.16], 0.02)


def test_what_has_no_path_is_refused():
    hydrogen, options = Atoms("H2", [[0, 0, 0], [0, 0, 0.73]]), {"xc": "hf", "basis": "sto-3g"}
    with pytest.raises(scf.InputError, match="one imaginary mode, not 0"):
        scf.irc(hydrogen, **options)
    with pytest.raises(scf.InputError, match="needs --transition-state"):
        scf.optimize(hydrogen, towards=hydrogen)
    for other, words in ((hydrogen, "same geometry"), (Atoms("He"), "same atoms")):
        with pytest.raises(scf.InputError, match=words):
            scf.optimize(hydrogen, transition_state=True, towards=other, callback=pytest.fail)
