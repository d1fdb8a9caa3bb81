"""Hard cases, edges, and runs that must not pass for converged."""

import pickle

import pytest
from pyscf import dft

import scf
from tests.molecules import allowed, assert_near, exact, g2, mole

HARD = {
    "oxygen atom": mole("O", spin=2),
    "nitrogen atom": mole("N", spin=3),
    "NO": g2("NO"),
    "OH": g2("OH"),
    "stretched H2": mole("H 0 0 0; H 0 0 4"),
    "stretched LiF": mole("Li 0 0 0; F 0 0 3.2"),
    "one electron": mole("H 0 0 0; H 0 0 1.1", charge=1, spin=1),
    "no beta electrons": mole("H 0 0 0; H 0 0 1.5", spin=2),
    "one function": mole("He", "sto-3g"),
    "hydrogen atom": mole("H", "sto-3g", spin=1),
    "a proton beside a molecule": mole("Ne 0 0 0; H 0 0 2", charge=1),
    "fragments 100 Å apart": mole("He 0 0 0; H 0 0 100; H 0 0 100.75"),
    "nearly dependent": mole("He 0 0 0; ghost-He 0 0 0.11", "aug-cc-pvtz"),
}


@pytest.mark.parametrize("name", HARD)
def test_it_converges_to_pyscfs_energy_or_below(name):
    mol = HARD[name]
    result, reference = scf.run(mol), dft.KS(mol, xc="pbe")
    assert_near(result.energy, result.to_pyscf().energy_tot(), allowed(mol))
    # Which of several degenerate orbitals is filled shows in the grid's error.
    assert result.energy < reference.kernel() + 2 * allowed(mol)


@pytest.mark.parametrize(
    ("name", "xc"), [("H2CO", "pbe"), ("NH2", "r2scan"), ("HCN", "pbe0"), ("LiF", "pbe")]
)
def test_the_fine_residual_is_below_the_tolerance(name, xc):
    """The last iterations are on the cheap model, so a fine build checks them here."""
    result = scf.run(g2(name, rattle=0.02), xc=xc)
    again = scf.run(result.mol, xc=xc, restart=result)
    assert (len(again.history), again.history[0].fine) == (1, True)
    assert_near(again.energy, result.energy, 1e-8)


def test_the_first_step_does_not_overshoot_for_a_compact_d_shell():
    """With the usual share of the response, the first energy is 3 hartree too high."""
    result = scf.run(mole("Ti 0 0 0; O 0 1.35 0.9; O 0 -1.35 0.9"), grid=1)
    assert result.history[0].energy < result.energy + 0.5
    assert len(result.history) <= 14


def test_a_misleading_cheap_model_is_given_up():
    energy = scf.run(g2("H2O")).energy
    result = scf.run(g2("H2O"), thresholds={"coarse_grid_overlap": 0.3})  # a nearly empty grid
    assert all(step.fine for step in result.history[-3:])
    assert_near(result.energy, energy, 1e-8)


def test_a_level_shift_leaves_the_result():
    plain, shifted = scf.run(g2("CO")), scf.run(g2("CO"), level_shift=0.3)
    assert_near(shifted.energy, plain.energy, 1e-8)
    assert_near(shifted.lumo, plain.lumo, 1e-4)


def test_smearing_gives_pyscfs_free_energy():
    mol = mole("Be 0 0 0; Be 0 0 2.2")
    result = scf.run(mol, smearing=0.02)
    reference = dft.RKS(mol, xc="pbe").smearing(sigma=0.02).run()
    assert_near(result.energy, reference.e_free, allowed(mol))
    assert_near(result.mo_occ, reference.mo_occ, 1e-3)


def test_broken_symmetry_dissociates_hydrogen():
    result = scf.run(mole("H 0 0 0; H 0 0 6"), broken_symmetry=True)
    assert_near(result.energy, 2 * exact(mole("H", spin=1)).e_tot, 3e-5)
    assert_near(result.spin_squared, 1, 1e-3)


def test_a_symmetric_restart_is_broken_again():
    short = scf.run(mole("H 0 0 0; H 0 0 0.74"), broken_symmetry=True)
    stretched = mole("H 0 0 0; H 0 0 3")
    fresh, restarted = (scf.run(stretched, broken_symmetry=True, restart=r) for r in (None, short))
    assert short.spin_squared < 1e-4 < 0.9 < restarted.spin_squared
    assert_near(restarted.energy, fresh.energy, 1e-8)


def test_running_out_of_cycles_raises_with_the_last_state():
    with pytest.raises(scf.ConvergenceError, match="no convergence in 3 cycles") as caught:
        scf.run(g2("H2O"), max_cycles=3, forces=True)
    last = pickle.loads(pickle.dumps(caught.value)).result
    assert (last.converged, last.forces, len(last.history)) == (False, None, 3)
    assert_near(last.energy, dft.RKS(last.mol, xc="pbe").energy_tot(last.density_matrix), 1e-3)


def test_a_poor_auxiliary_set_warns_with_its_error(caplog):
    mol = g2("H2O")
    result = scf.run(mol, aux="def2-universal-jkfit")
    error = scf.run(mol).energy - result.energy
    assert "The fit lowers the energy" in caplog.text
    assert 0.5 * error < result.fit_error < 1.1 * error


@pytest.mark.parametrize("name", ["H2O", "C2H2"])
def test_a_collapse_is_never_converged(name):
    with pytest.raises(scf.ConvergenceError, match="auxiliary set") as caught:
        scf.run(g2(name), aux="sto-3g", grid=1, max_cycles=50)
    assert not caught.value.result.converged


def test_too_little_memory_is_refused_with_the_estimate(monkeypatch):
    monkeypatch.setattr("scf.tasks.single_point.driver.System", None)
    with pytest.raises(scf.InputError, match=r"need about 0\.\d+ GB .* limit is 0\.10 GB"):
        scf.run(g2("H2O"), memory="100MB")
