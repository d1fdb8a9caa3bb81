"""Result files, restarts and the cache of a whole run."""

import dataclasses
import errno
import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import scf
from scf.tasks.checkpoints import Checkpoints
from tests.molecules import assert_near, g2, mole, moved

UNSORTED = "H P\n 0.8 1.0\nH S\n 1.3 0.4\n 0.2 0.7\nH S\n 0.1 1.0\n"


@pytest.fixture(scope="module")
def water():
    return scf.run(g2("H2O"), forces=True)


def assert_same(loaded, result):
    assert loaded.summary() == result.summary()
    assert loaded.history == result.history
    assert [a.functions for a in loaded.auxiliary.atoms] == [
        a.functions for a in result.auxiliary.atoms
    ]
    for name in ("density_matrix", "mo_energy", "mo_coeff", "mo_occ", "fit_coefficients"):
        np.testing.assert_array_equal(getattr(loaded, name), getattr(result, name))
    assert_near(loaded.mol.RHF().get_hcore(), result.mol.RHF().get_hcore(), 1e-12)


@pytest.mark.parametrize(
    ("mol", "options"),
    [
        (g2("NH2"), {"forces": True, "xc": "pbe0"}),
        (mole("I 0 0 0; H 0 0 1.6"), {}),
        (g2("H2O"), {"basis": "dzvp-molopt-gth", "ghosts": (2,), "charge": -1}),
        (mole("H1 0 0 0; H2 0 0 0.8", {"H1": "sto-3g", "H2": "cc-pvdz"}), {}),
        (g2("H2"), {"basis": "unsorted.nw"}),
    ],
)
def test_a_result_comes_back_whole(mol, options, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("unsorted.nw").write_text(UNSORTED)
    result = scf.run(mol, output="result.h5", grid=1, **options)
    Path("unsorted.nw").unlink()
    assert_same(scf.load("result.h5"), result)
    assert scf.load("result.h5").settings == result.settings


def test_a_file_of_format_1_opens_and_restarts():
    old = scf.load(Path(__file__).with_name("data") / "result-format-1.h5")
    assert (old.converged, old.mol.elements, old.settings.basis, old.forces.shape) == (
        True,
        ["H", "H"],
        "6-31g",
        (2, 3),
    )
    assert_near(old.to_pyscf().energy_tot(), old.energy, 1e-5)
    assert_near(scf.run(old.mol, restart=old).energy, old.energy, 1e-5)


def test_a_file_of_format_2_opens_with_its_moments_and_its_order_of_shells():
    old = scf.load(Path(__file__).with_name("data") / "result-format-2.h5")
    assert (old.mol.magmom, old.mol._bas[:, 1].tolist()) == ([1, -1], [1, 0, 1, 0])
    assert_near(old.to_pyscf().energy_tot(), old.energy, 1e-5)


def test_a_file_of_format_3_opens_with_its_solvent_and_its_hessian():
    old = scf.load(Path(__file__).with_name("data") / "result-format-3.h5")
    assert_near(old.to_pyscf().energy_tot(), old.energy, 1e-5)
    again = scf.frequencies(old.mol, solvent="water")
    assert_near(old.frequencies, again.frequencies, 0.1)
    assert_near(old.gibbs_energy, again.gibbs_energy, 1e-6)


def test_a_file_of_format_4_opens_with_its_method_and_its_thresholds():
    old = scf.load(Path(__file__).with_name("data") / "result-format-4.h5")
    expected = {"xc": "pbe0", "basis": "6-31g", "aux": "normal", "grid": 1, "version": "0.1.0"}
    assert expected.items() <= old.method().items()
    assert old.settings.thresholds.analytic_exchange_up_to == 0
    assert 0 < old.exchange_error < 1e-5
    assert_near(old.to_pyscf().energy_tot(), old.energy, 1e-5)


def test_a_crystal_of_format_4_opens_with_its_cell_and_its_mesh():
    old = scf.load(Path(__file__).with_name("data") / "result-format-4-crystal.h5")
    assert (old.kpoints, old.density_matrix.shape, old.stress.shape) == ((2, 1, 1), (1, 2), (3, 3))
    assert_near(old.summary()["cell"], 3 * np.eye(3), 1e-6)
    assert_near(old.kpoint_weights, [0.5, 0.5], 1e-15)


def test_a_file_of_format_5_opens_with_its_state_and_its_ladder():
    old = scf.load(Path(__file__).with_name("data") / "result-format-5.h5")
    assert (old.multiplicity, list(old.spin_ladder)) == (3, [1, 3, 5])
    assert old.state == "multiplicity 3: the lowest of the multiplicities 1, 3, 5"
    assert_near(old.to_pyscf().energy_tot(), old.energy, 1e-5)


def test_a_crystal_of_format_5_opens_with_matrices_that_are_narrower_than_its_mesh():
    old = scf.load(Path(__file__).with_name("data") / "result-format-5-crystal.h5")
    assert old.kpoints == (30, 1, 1)
    assert old.density_matrix.shape[1] == old.supercell.size < 30
    assert_near(old.mulliken_charges(), [0], 1e-8)


@pytest.mark.parametrize(
    "how", [{}, {"mode": "r+"}, {"locking": True}, {"locking": False}, {"swmr": True}]
)
def test_a_file_that_this_program_has_open_is_read_and_replaced(how, water, tmp_path):
    path = tmp_path / "result.h5"
    water.save(path)
    with h5py.File(path, **how) as file:
        assert_same(scf.load(path), water)
        (checkpoints := Checkpoints(path)).write(dataclasses.replace(water, converged=False))
        checkpoints.finish()
        assert not scf.load(path).converged
        assert file.attrs["converged"]


def test_a_file_that_another_program_is_writing_is_not_called_damaged(water, tmp_path):
    water.save(tmp_path / "result.h5")
    with h5py.File(tmp_path / "result.h5", "r+"):
        shutil.copy(tmp_path / "result.h5", tmp_path / "as-others-see-it.h5")
    assert_same(scf.load(tmp_path / "as-others-see-it.h5"), water)


def test_damage_and_strangers_are_named(water, tmp_path):
    path = tmp_path / "result.h5"
    water.save(path)
    sound = path.read_bytes()
    flipped = sound.replace(water.mo_energy[:1].tobytes(), np.float64(1).tobytes())
    for content in (sound[:2000], flipped, b"text"):
        path.write_bytes(content)
        with pytest.raises(scf.InputError, match="damaged"):
            scf.load(path)
    path.write_bytes(sound)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(scf.InputError, match="format 99"):
        scf.load(path)


def test_text_in_a_file_never_reaches_pyscfs_parsers(water, tmp_path):
    water.save(tmp_path / "result.h5")
    with h5py.File(tmp_path / "result.h5", "r+") as file:
        described = json.loads(file.pop("molecule")[0])
        described["basis"]["H"] = "H S\n 1+1 1.0"
        file["molecule"] = [json.dumps(described).encode()]
    with pytest.raises(scf.InputError, match="damaged"):
        scf.load(tmp_path / "result.h5")


def test_an_interrupted_run_goes_on_from_its_file(water, tmp_path):
    def interrupt(step):
        assert not scf.load(tmp_path / "result.h5").converged  # what a kill would leave
        if step.cycle == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        scf.run(water.mol, output=tmp_path / "result.h5", callback=interrupt)
    assert [path.name for path in tmp_path.iterdir()] == ["result.h5"]
    assert len(scf.load(tmp_path / "result.h5").history) == 5
    again = scf.run(water.mol, restart=tmp_path / "result.h5")
    assert len(again.history) < len(water.history)
    assert_near(again.energy, water.energy, 1e-8)


@pytest.mark.parametrize(
    "change", [{"basis": "def2-tzvp"}, {"basis": "6-31g"}, {"charge": 1}, {"multiplicity": 3}, {}]
)
def test_a_restart_from_elsewhere_ends_where_a_fresh_run_does(water, change):
    mol = water.mol if change else moved(water.mol, 0.02 * np.eye(3))
    fresh, restarted = scf.run(mol, **change), scf.run(mol, restart=water, **change)
    assert_near(restarted.energy, fresh.energy, 1e-8)
    if restarted.mol.nelec == water.mol.nelec:
        assert restarted.history[0].residual < fresh.history[0].residual


def test_a_restart_from_other_atoms_is_refused(water):
    with pytest.raises(scf.InputError, match="other atoms"):
        scf.run(g2("NH2"), restart=water)
    with pytest.raises(scf.InputError, match="shape"):
        scf.run(g2("H2"), restart=water.density_matrix)


def test_a_full_disk_does_not_lose_the_result(water, tmp_path, monkeypatch, caplog):
    def full(path, data):
        raise OSError(errno.ENOSPC, "No space left on device")

    dataclasses.replace(water, energy=1.0).save(tmp_path / "result.h5")
    monkeypatch.setattr(Path, "write_bytes", full)
    assert_near(scf.run(water.mol, output=tmp_path / "result.h5").energy, water.energy, 1e-8)
    assert "No space left" in caplog.text
    assert scf.load(tmp_path / "result.h5").energy == 1.0


def test_another_functional_charge_and_spin_reuse_the_whole_cache(tmp_path, monkeypatch):
    mol, other = g2("H2O"), {"xc": "tpss", "charge": 1}
    first, fresh = scf.run(mol, cache=tmp_path), scf.run(mol, **other)
    monkeypatch.setenv("LRIDFT_CACHE", str(tmp_path))
    monkeypatch.setattr("lri.cache.Cache.save", None)
    assert_near(scf.run(mol).energy, first.energy, 1e-10)
    assert_near(scf.run(mol, **other).energy, fresh.energy, 1e-10)


def test_the_cache_tells_potentials_of_the_same_basis_apart(tmp_path):
    options = {"basis": "dzvp-molopt-gth", "grid": 1}
    scf.run(g2("HF"), pseudo="gth-pbe", cache=tmp_path, **options)
    cached, fresh = (
        scf.run(g2("HF"), pseudo="gth-blyp", cache=c, **options) for c in (tmp_path, None)
    )
    assert_near(cached.fit_residual, fresh.fit_residual, 1e-8)
