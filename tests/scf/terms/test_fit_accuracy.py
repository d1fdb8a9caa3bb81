"""The fit where it is hardest: diffuse sets, dianions, ions and f shells; and when it runs away."""

import logging

import numpy as np
import pytest
from ase import Atoms
from ase.collections import s22
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import dft

import scf
from integrals import Basis, coulomb, radial_moment
from lri import CoulombInteraction, auxiliary_basis
from lri.recentring import Recentring
from scf.inputs import build_molecule
from scf.terms.hartree.atoms import spherical_atoms
from tests.molecules import allowed, assert_near, g2, mole, moved

DICARBIDE = mole("C 0 0 0; C 0 0 1.28", "aug-cc-pvtz", charge=-2)


def with_ecp(element, atoms, **options):
    basis, ecp = {element: "stuttgart-rsc", "O": "def2-svp"}, {element: "stuttgart-rsc"}
    return mole(f"{element} 0 0 0; {atoms}", basis, ecp=ecp, **options)


CERIA = with_ecp("Ce", "O 0 1.57 0.9; O 0 -1.57 0.9")
CUBE = [(("Li", "F")[sum(at) % 2], 1.83 * np.array(at)) for at in np.ndindex(2, 2, 2)]
HARD = {
    "dianion": DICARBIDE,
    "4f": CERIA,
    "5f with very diffuse functions": with_ecp("U", "O 0 0 1.71; O 0 0 -1.71", charge=2),
    "ionic cluster": mole(CUBE),
    "fluorine-rich": g2("NF3"),
}


def error_of(result):
    exact = dft.RKS(result.mol, xc="pbe").energy_tot(result.density_matrix)
    return exact - result.energy


@pytest.mark.parametrize("name", HARD)
def test_hard_cases_lie_just_below_the_exact_energy(name):
    result = scf.run(HARD[name])
    assert 0 < error_of(result) < 3e-6
    assert len(result.history) <= 25


def test_the_damping_hardly_changes_the_energy():
    mol, energies = g2("C2H4", "aug-cc-pvdz"), []
    for tau in 1e-3, 1e-2:
        energies.append(scf.run(mol, grid=1, thresholds={"damping": tau}).energy)
    assert_near(*energies, 5e-7)


def without_i_shells(mol):
    kinds = [[shell for shell in own.shells if shell.l < 6] for own in auxiliary_basis(mol).atoms]
    return Basis(kinds, mol.atom_coords())


@pytest.mark.parametrize(
    ("mol", "aux"), [(CERIA, without_i_shells(CERIA)), (CERIA, "coarse"), (g2("F2O"), "coarse")]
)
def test_the_fit_error_sees_what_the_functions_cannot_represent(mol, aux):
    result = scf.run(mol, aux=aux)
    assert 1e-5 < result.fit_error < error_of(result) < 2 * result.fit_error


def test_a_runaway_is_noticed_and_mended(caplog):
    expected = scf.run(DICARBIDE).energy
    with caplog.at_level(logging.INFO):
        result = scf.run(DICARBIDE, thresholds={"damping": 1e-4})
    assert "running away" in caplog.text
    assert sum(step.energy < expected - 0.2 for step in result.history) <= 3
    assert_near(result.energy, expected, 1e-6)


def test_a_set_made_for_global_fitting_recovers_and_warns(caplog):
    result = scf.run(g2("C6H6", "6-31++g"), aux="def2-universal-jfit")
    assert "The fit lowers the energy" in caplog.text
    assert result.fit_error < error_of(result) < 1.5 * result.fit_error < 1e-3


def test_a_runaway_that_no_damping_stops_gets_the_fine_set_or_is_named(monkeypatch):
    weak = {"damping": 1e-5, "strongest_damping": 5e-5}
    assert scf.run(DICARBIDE, thresholds=weak).settings.aux == "fine"
    monkeypatch.setattr("scf.tasks.single_point.attempts.remedies", lambda _: {})
    with pytest.raises(scf.ConvergenceError, match="ran away") as caught:
        scf.run(DICARBIDE, thresholds=weak)
    assert not caught.value.result.converged
    assert len(caught.value.result.history) < 12


def test_the_f_electrons_of_a_spherical_atom_stay_near_its_nucleus():
    atom = build_molecule(Atoms("Np"), basis="stuttgart-rsc")  # which has exponents of 0.005
    basis = Basis.from_pyscf(atom)
    extent = np.vdot(spherical_atoms(atom, basis).density, radial_moment(basis, n=1))
    assert 50 < extent < 200  # Σ r² in bohr²; with f electrons that escape it is over 2000


def test_small_domains_give_the_energy_and_forces_of_one_large_domain():
    whole = scf.run(s22["Water_dimer"], grid=1, forces=True)
    parts = scf.run(s22["Water_dimer"], grid=1, forces=True, thresholds={"shift_domain_atoms": 1})
    assert_near(parts.energy, whole.energy, 2e-9)
    assert_near(parts.forces, whole.forces, 2e-7)


def test_the_forces_of_a_dianion_are_the_slope_of_a_smooth_energy():
    mol, steps = mole("O 0 0 0; O 0 0 1.55", "aug-cc-pvdz", charge=-2), np.linspace(-0.03, 0.03, 7)
    energies = [
        scf.run(moved(mol, np.outer([0, h], [0, 0, 1])), tolerance=1e-6).energy for h in steps
    ]
    curve = np.polynomial.Polynomial.fit(steps, energies, 4)
    assert_near(curve(steps), energies, 2e-9)
    assert_near(scf.run(mol, forces=True, tolerance=1e-6).forces[1, 2], -curve.deriv()(0), 2e-6)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(1, 20))
def test_the_shift_solves_its_equations_for_any_atoms(seed, count):
    random = np.random.default_rng(seed)
    aux = Basis.from_name("def2-svp", ["H"] * count, random.uniform(-6, 6, (count, 3)))
    metric = coulomb(aux)
    residual = metric @ random.normal(size=aux.size)
    expected = np.linalg.solve(metric + 1e-6 * np.diag(np.diag(metric)), residual)
    shift = Recentring(aux, CoulombInteraction(aux, 0.0), 1e-6).solve(residual, 1e-16)
    assert_near(shift.gain, 0.5 * expected @ residual, 1e-9)
    assert_near(shift.potential, metric @ expected, 1e-6)


def test_the_result_holds_the_recentred_fit():
    result = scf.run(g2("H2O"))
    fitted = scf.compare(result, fits="local-recentred", grid=0)._densities[0].parts[0]
    difference = result.fit_coefficients - fitted.total
    assert difference @ coulomb(result.auxiliary) @ difference < 1e-3 * allowed(result.mol)


@pytest.mark.slow
def test_a_fit_that_is_too_coarse_gives_way_to_the_fine_set(caplog):
    result = scf.run(mol := mole("Cl 0 0 0; Cl 0 0 2.0", "aug-cc-pvtz", charge=-2))
    assert (result.method()["aux"], "--aux" in caplog.text) == ("fine", False)
    assert_near(result.energy, dft.RKS(mol, xc="pbe").energy_tot(result.density_matrix), 1e-5)
