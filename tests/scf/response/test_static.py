"""Polarizabilities and the test of stability."""

import numpy as np
import pytest
from ase.build import bulk
from pyscf.data.nist import AU2DEBYE

import scf
from tests.molecules import assert_near, exact, g2, mole, slope
from tests.scf.response.peer import dipoles_of, products

WATER = g2("H2O", "6-31+g*", rattle=0.05)
ON_GRID = {"analytic_exchange_up_to": 0}


@pytest.mark.parametrize(
    ("mol", "xc"),
    [(WATER, xc) for xc in ("pbe", "tpss", "camb3lyp", "wb97m-v")]
    + [(g2("NH2", "aug-cc-pvdz"), "b3lyp")],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_polarizability_is_that_of_finite_fields(mol, xc):
    options, way = {"xc": xc, "grid": 1, "thresholds": ON_GRID}, np.array([0.6, 0.48, 0.64])
    result = scf.run(mol, polarizability=True, **options)

    def dipole(field):
        return scf.run(
            mol, electric_field=field * way, tolerance=1e-8, restart=result, **options
        ).dipole

    expected = slope(dipole, 1e-3) / AU2DEBYE
    np.testing.assert_allclose(result.polarizability @ way, expected, rtol=2e-4, atol=0)


@pytest.mark.parametrize(("given", "frequency"), [("589nm", 0.077357), ("12eV", 0.440992)])
def test_the_dynamic_polarizability_below_and_among_the_poles(given, frequency, tmp_path):
    result = scf.run(WATER, xc="pbe0", frequency=given, output=tmp_path / "water.h5")
    mean_field = exact(WATER, "pbe0")
    (a, b), dipoles = products(mean_field), dipoles_of(mean_field)
    for found, omega in (result.polarizability, 0), (result.dynamic_polarizability, frequency):
        expected = 2 * dipoles @ np.linalg.solve(a + b - omega**2 * np.linalg.inv(a - b), dipoles.T)
        assert_near(found, expected, 1e-3 * abs(expected).max())
    assert scf.load(tmp_path / "water.h5").summary() == result.summary()


def test_a_basis_that_cannot_polarise_gives_zeros():
    assert_near(scf.run(mole("He 0 0 0", "6-31g"), polarizability=True).polarizability, 0, 1e-12)
    along = scf.run(mole("H 0 0 0; H 0 0 0.74", "sto-3g"), frequency=0.1).dynamic_polarizability
    assert np.count_nonzero(along) == 1


def test_a_polarizability_that_has_not_converged_is_not_given():
    with pytest.raises(scf.ConvergenceError, match="polarizability") as caught:
        scf.run(scf.run(WATER, grid=1, tolerance=1e-6), polarizability=True, max_cycles=2)
    assert caught.value.result.polarizability is None


def test_a_stable_closed_shell_stays_closed():
    result = scf.run(WATER, grid=1, stability=True)
    assert result.summary()["stable"] is True
    assert result.density_matrix.ndim == 2
    assert "stable" not in scf.run(result).summary()


@pytest.mark.parametrize(
    ("mol", "xc"),
    [
        (mole("H 0 0 0; H 0 0 2.5"), "pbe"),
        (g2("O3", "6-31g"), "hf"),
        (g2("O2", "6-31g", spin=0), "b3lyp"),
        (mole("C 0 0 0; C 0 0 1.243", "6-31g"), "hf"),
    ],
    ids=["H2", "O3", "O2", "C2"],
)
def test_an_instability_is_followed_down_to_a_state_that_pyscf_finds_stable(mol, xc):
    result = scf.run(mol, xc=xc, stability=True)
    assert result.stable
    assert result.spin_squared > 0.5
    assert result.energy < scf.run(mol, xc=xc, restricted=True).energy - 1e-3
    a, b = products(mean_field := result.to_pyscf())
    assert np.linalg.eigvalsh(a + b)[0] > -1e-3
    assert_near(mean_field.energy_tot(), result.energy, 1e-5)


def test_a_restart_on_a_saddle_is_tested_when_that_is_asked():
    mol = mole("Ti 0 0 0; F 0 0 1.78", spin=3)
    saddle = scf.run(mol, grid=1, restart=mol.UKS().get_init_guess())
    assert scf.run(saddle, stability=True).energy < saddle.energy - 4e-3


@pytest.mark.parametrize("option", ["polarizability", "stability"])
def test_crystals_and_smearing_are_refused(option):
    with pytest.raises(scf.InputError, match="not for crystals"):
        scf.run(bulk("Si"), **{option: True})
    with pytest.raises(scf.InputError, match="--smearing"):
        scf.run(WATER, smearing=0.01, **{option: True})


@pytest.mark.parametrize("frequency", ["red", "0nm", -1, float("nan"), True])
def test_a_frequency_must_be_one(frequency):
    with pytest.raises(scf.InputError, match="such as 589nm"):
        scf.run(WATER, frequency=frequency)
