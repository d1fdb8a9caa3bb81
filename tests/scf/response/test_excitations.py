"""Excited states against PySCF with exact integrals, and what is said of them."""

import logging

import numpy as np
import pytest
from pyscf import dft, gto

import scf
from tests.molecules import assert_near, exact, g2, mole
from tests.scf.response.peer import EV, products, spectrum

ON_GRID = {"analytic_exchange_up_to": 0}
WATER = g2("H2O", "6-31g*", rattle=0.03)
STRETCHED = mole("H 0 0 0; H 0 0 2.2", "6-31g**")
PEROXIDE = g2("H2O2", "6-31g")


def peer_of(result, build=lambda mean_field: mean_field):
    mean_field = dft.KS(result.mol, xc=result.settings.xc).set(conv_tol=1e-11, conv_tol_grad=1e-6)
    mean_field.grids.level, mean_field.nlcgrids.level = result.settings.grid, 1
    if result.settings.omega:
        mean_field.omega = result.settings.omega
    mean_field = build(mean_field)
    mean_field.kernel(result.density_matrix)
    assert mean_field.converged
    return mean_field


def check(result, mean_field=None):
    """Within 1 meV, and 1e-3 in strength."""
    count = len(result.excitation_energies)
    energies, strengths = spectrum(mean_field or peer_of(result), result.tda, result.triplets)
    assert_near(EV * result.excitation_energies, EV * energies[:count], 1e-3)
    assert_near(result.oscillator_strengths, strengths[:count], 1e-3)


@pytest.mark.parametrize("kind", ["singlets", "tda", "triplets", "open"])
@pytest.mark.parametrize("xc", ["svwn", "pbe", "tpss", "b3lyp", "camb3lyp", "hf"])
def test_each_kind_of_functional_and_state(xc, kind):
    mol = g2("NH2", "6-31g*", rattle=0.03) if kind == "open" else WATER
    form = {"tda": kind == "tda", "triplets": kind == "triplets"}
    check(scf.excite(mol, 5, xc=xc, grid=1, thresholds=ON_GRID, **form))


def test_a_changed_omega_reaches_the_kernel():
    usual, changed = (
        scf.excite(WATER, 3, xc="wb97x", omega=omega, grid=1) for omega in (None, 0.15)
    )
    mean_field = peer_of(changed)
    method = mean_field.TDDFT().set(nstates=4, conv_tol=1e-6).run()
    assert_near(EV * changed.excitation_energies, EV * method.e[:3], 1e-3)
    assert abs(usual.excitation_energies - changed.excitation_energies).max() > 1e-3


def test_vv10_is_left_out_of_the_response_and_that_is_said(caplog):
    with caplog.at_level(logging.INFO):
        check(scf.excite(WATER, 3, xc="wb97m-v", grid=1))
    assert "VV10" in caplog.text


def test_a_rydberg_series_in_a_doubly_augmented_set():
    from basis_set_exchange import get_basis

    text = get_basis("d-aug-cc-pvdz", ["H", "O"], fmt="nwchem")
    basis = {element: gto.basis.parse(text, element) for element in "HO"}
    check(scf.excite(g2("H2O", basis), 12, xc="camb3lyp", grid=1, thresholds=ON_GRID))


def test_a_charge_transfer_across_ten_angstrom():
    ammonia = "N 0 0 0; H 0.94 0 -0.38; H -0.47 0.81 -0.38; H -0.47 -0.81 -0.38"
    mol = mole(f"{ammonia}; F 0 0 10; F 0 0 11.41", "6-31g*")
    result = scf.excite(mol, 6, xc="lrc-wpbeh", grid=0, thresholds=ON_GRID)
    heights = [
        [orbitals[:, 0] @ mol.intor("int1e_r")[2] @ orbitals[:, 0] for orbitals in spin[1:]]
        for state in range(6)
        for spin in result.transition_orbitals(state)
    ]
    assert np.diff(heights).max() > 19
    check(result)


def test_a_metal_complex_whose_lowest_states_have_large_gaps():
    chlorines = "Cl 2.25 0 0; Cl -2.25 0 0; Cl 0 2.25 0; Cl 0 -2.25 0"
    mol = mole(f"Cu 0 0 0; {chlorines}", {"Cu": "6-31g", "Cl": "3-21g"}, charge=-2, spin=1)
    # From `spectrum` with PySCF 2.15.1, which takes two minutes.
    expected = [1.548526, 1.548526, 1.548991, 1.710310, 3.288384, 3.985900]
    assert_near(EV * scf.excite(mol, 6, xc="pbe0", grid=1).excitation_energies, expected, 1e-3)


def test_no_root_of_benzene_is_skipped():
    ground = scf.run(g2("C6H6", "6-31g"), xc="hf", tolerance=1e-6)
    results = [scf.excite(ground, count) for count in (14, 1, 6)]
    energies, strengths = spectrum(ground.mol.RHF().run(ground.density_matrix, conv_tol=1e-11))
    for result in results:
        count = len(result.excitation_energies)
        assert_near(EV * result.excitation_energies, EV * energies[:count], 1e-3)
    assert_near(result.oscillator_strengths, strengths[:6], 1e-3)


def test_a_core_potential():
    check(scf.excite(mole("H 0 0 0; I 0 0 1.61", ecp={"I": "def2-svp"}), 5, xc="pbe0", grid=1))


def test_point_charges():
    from pyscf import qmmm

    result = scf.excite(WATER, 3, grid=1, point_charges=[[0, 0, 2.5, 0.6]])
    check(
        result,
        peer_of(result, lambda field: qmmm.mm_charge(field, [[0, 0, 2.5]], [0.6], unit="Ang")),
    )


@pytest.mark.parametrize(("model", "name"), [("cpcm", "C-PCM"), ("iefpcm", "IEF-PCM")])
def test_a_solvent_out_of_equilibrium(model, name):
    def solvated(mean_field):
        mean_field = mean_field.PCM()
        mean_field.with_solvent.set(eps=78.355, method=name)
        return mean_field

    result = scf.excite(WATER, 4, xc="pbe0", grid=1, solvent=78.355, solvent_model=model)
    check(result, peer_of(result, solvated))


def test_rotatory_strengths_are_pyscfs_and_change_sign_in_a_mirror():
    result = scf.excite(PEROXIDE, 4, xc="hf")
    method = exact(PEROXIDE, "hf").TDDFT().set(nstates=6, conv_tol=1e-7).run()
    orbitals, differences = method._scf.mo_coeff, np.array([2 * (x - y) for x, y in method.xy])
    velocities, turns = (  # <0|∇|n> and <0|r × ∇|n>
        np.tensordot(differences, orbitals[:, :9].T @ matrices @ orbitals[:, 9:], [(1, 2), (1, 2)])
        for matrices in (-PEROXIDE.intor("int1e_ipovlp"), PEROXIDE.intor("int1e_cg_irxp"))
    )
    sums, places = np.array([2 * (x + y) for x, y in method.xy]), PEROXIDE.intor("int1e_r")
    dipoles = np.tensordot(sums, orbitals[:, :9].T @ places @ orbitals[:, 9:], [(1, 2), (1, 2)])
    assert_near(abs(dipoles[:4]), abs(result.transition_dipoles), 3e-4)
    expected = (np.sum(velocities * turns, axis=1) / (2 * method.e))[:4]
    assert abs(expected).min() > 1e-3
    assert_near(result.rotatory_strengths, expected, 5e-5)
    image = PEROXIDE.set_geom_(5 - PEROXIDE.atom_coords(), unit="bohr", inplace=False)
    assert_near(scf.excite(image, 4, xc="hf").rotatory_strengths, -expected, 5e-5)


def test_two_spins_give_the_singlets_and_triplets_of_a_closed_shell_with_their_spin():
    both = scf.excite(WATER, 4, grid=1, broken_symmetry=True)
    singlets, triplets = (scf.excite(WATER, 2, grid=1, triplets=flag) for flag in (False, True))
    assert_near(both.excited_spin_squared, [2, 0, 2, 2], 1e-3)
    assert_near(both.excitation_energies[[0, 2]], triplets.excitation_energies, 1e-5)
    assert_near(both.excitation_energies[1], singlets.excitation_energies[0], 1e-5)
    assert_near(both.oscillator_strengths, [0, singlets.oscillator_strengths[0], 0, 0], 1e-4)


def test_the_spin_of_an_open_shells_states_is_that_of_their_determinants():
    from pyscf import ci, fci

    result = scf.excite(g2("BeH", "sto-3g"), 5, xc="hf", tda=True)
    size, (up, down), overlap = result.mol.nao, result.mol.nelec, result.mol.intor("int1e_ovlp")
    for x, found in zip(result.amplitudes[:, 0], result.excited_spin_squared, strict=True):
        vector = np.zeros(len(ci.UCISD(result.to_pyscf()).get_init_guess()[1]))
        vector[1 : 1 + len(x)] = x
        state = ci.ucisd.to_fcivec(vector, size, (up, down))
        expected = fci.spin_op.spin_square(state, size, (up, down), result.mo_coeff, overlap)[0]
        assert_near(found, expected, 1e-8)


@pytest.mark.parametrize("tda", [False, True])
def test_an_unstable_ground_state_shows_its_root_and_is_named(tda, caplog):
    result = scf.excite(STRETCHED, 3, xc="hf", triplets=True, tda=tda)
    assert result.excitation_energies[0] < -0.05
    assert result.stable is False
    assert "ground state is unstable" in caplog.text
    check(result)


def test_singlet_oxygen_is_unstable_to_complex_rotations_and_free_to_real_ones():
    result = scf.excite(g2("O2", "6-31g", spin=0), 3, xc="hf")
    a, b = products(peer_of(result))
    assert np.linalg.eigvalsh(a - b)[0] < -0.01
    squares = np.sort(np.linalg.eigvals((a - b) @ (a + b)).real)[:3]
    assert_near(result.excitation_energies * abs(result.excitation_energies), squares, 1e-5)


def test_all_states_of_a_small_basis_and_one_more():
    hydrogen = mole("H 0 0 0", "cc-pvdz", spin=1)
    result = scf.excite(hydrogen, 4, xc="hf")
    levels = np.linalg.eigvals(
        np.linalg.solve(hydrogen.intor("int1e_ovlp"), hydrogen.HF().get_hcore())
    )
    assert_near(result.excitation_energies, np.sort(levels.real)[1:] - levels.real.min(), 1e-6)
    with pytest.raises(scf.InputError, match="has 4 single excitations"):
        scf.excite(hydrogen, 5)


def test_a_root_that_has_not_converged_has_no_numbers():
    ground = scf.run(WATER, grid=1, tolerance=1e-6)
    with pytest.raises(scf.ConvergenceError, match="roots 1, 2, 3") as caught:
        scf.excite(ground, 3, max_cycles=2)
    summary = caught.value.result.summary()
    assert not summary["converged"]
    assert summary["excitation_energies"] == summary["oscillator_strengths"] == [None] * 3


def test_stored_states_are_used_again_and_a_stored_ground_state_starts_others(tmp_path):
    first = scf.excite(WATER, 3, xc="pbe0", grid=1, output=tmp_path / "states.h5")
    assert scf.load(tmp_path / "states.h5").summary() == first.summary()
    steps = []
    fewer = scf.excite(tmp_path / "states.h5", 2, progress=steps.append)
    assert not steps
    assert_near(fewer.amplitudes, first.amplitudes[:2], 0)
    more = scf.excite(tmp_path / "states.h5", 4, progress=steps.append)
    assert len(more.history) <= 2 < len(steps)
    assert_near(more.excitation_energies[:3], first.excitation_energies, 1e-5)


def test_transition_orbitals_are_pyscfs_and_reach_molden_and_cubes(tmp_path):
    from pyscf.tools import molden

    result = scf.excite(PEROXIDE, 2, xc="hf", tda=True, molden=tmp_path / "nto.molden")
    weights, orbitals = exact(PEROXIDE, "hf").TDA().set(conv_tol=1e-7).run().get_nto(2)
    _, levels, written, shares, *_ = molden.load(str(tmp_path / "nto-2.molden"))
    middle, overlap = int(np.sum(levels < 0)), PEROXIDE.intor("int1e_ovlp")
    assert_near(shares[middle : middle + 2], weights[:2], 1e-3)
    cosines = written[:, middle - 1 : middle + 1].T @ overlap @ orbitals[:, [0, 9]]
    assert_near(abs(cosines), np.eye(2), 1e-3)
    result.write_cube(tmp_path / "hole.cube", "hole-2")
    with pytest.raises(scf.InputError, match="with a state 3"):
        result.write_cube(tmp_path / "hole.cube", "particle-3")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"states": 0}, "--states"),
        ({"smearing": 0.01}, "--smearing"),
        ({"xc": "pbe0", "exchange": "local"}, "--exchange local"),
        ({"triplets": True, "broken_symmetry": True}, "closed shell"),
        ({"plot": "spectrum.txt"}, "must end in"),
        ({"states": 60, "memory": "50MB"}, "memory"),
    ],
)
def test_what_has_no_response_is_refused_before_the_scf(options, words):
    with pytest.raises(scf.InputError, match=words):
        scf.excite(WATER, callback=pytest.fail, **options)
