"""Every term's kernel against differences of its matrix."""

import numpy as np
import pytest

import scf
from scf.terms.exchange.term import WellConditioned
from scf.terms.kernel import Changes, kernel_of
from tests.molecules import assert_near, g2, mole, slope, symmetric

WATER = g2("H2O", "6-31g*", rattle=0.05)
TIGHT = {"single_precision_up_to": 0, "exchange_matrix": 1e-13, "exchange_energy": 1e-18}
CHARGES = [[3.0, 0.0, 0.0, 0.5]]
METHODS = {
    "lda among charges": {"xc": "svwn", "point_charges": CHARGES, "electric_field": (0, 0, 0.01)},
    "gga in a conductor": {"xc": "pbe", "solvent": "water", "point_charges": CHARGES},
    "meta-gga in smd": {"xc": "tpss", "solvent": "toluene", "solvent_model": "smd"},
    "four-centre exchange": {"xc": "lrc-wpbeh", "x2c": True},
    "grid exchange, vv10": {"xc": "wb97x-v", "thresholds": TIGHT | {"analytic_exchange_up_to": 0}},
    "local exchange": {"xc": "pbe0", "exchange": "local"},
}


@pytest.fixture(scope="module")
def orbitals():
    return scf.run(WATER, grid=0).mo_coeff[:, :5]


def terms_of(model):
    return [*model.terms, *(term for pair in model.approximated.values() for term in pair[:2])]


def changes_of(orbitals, spins):
    """Two for each spin, which keep the density positive."""
    mixings = np.array([0.05 * symmetric(len(orbitals), seed) for seed in range(2 * spins)])
    half = (orbitals @ orbitals.T @ mixings).reshape(2, spins, *mixings.shape[1:])
    return half + half.mT


@pytest.mark.parametrize("kind", ["closed", "open", "triplet"])
@pytest.mark.parametrize("name", METHODS)
def test_the_kernel_is_the_derivative_of_the_matrix(orbitals, name, kind):
    spins, is_triplet = 1 + (kind == "open"), kind == "triplet"
    options = {"thresholds": TIGHT, "grid": 0, "aux": "coarse", "tolerance": 1e-9} | METHODS[name]
    model = scf.kohn_sham(WATER, broken_symmetry=kind != "closed", **options)
    halves = np.array(
        [orbitals @ orbitals.T, orbitals[:, : 6 - spins] @ orbitals[:, : 6 - spins].T]
    )
    density = halves if spins == 2 else halves.sum(axis=0, keepdims=True)
    changes = changes_of(orbitals[:, :4], spins)
    at, along = (halves, np.hstack([changes, -changes]) / 2) if is_triplet else (density, changes)
    responding = 0
    for term in terms_of(model):
        expected = slope(lambda step, term=term: term(at + step * along[1]).matrix, 2e-4)
        expected = np.broadcast_to(expected, at.shape)[:spins]
        found = kernel_of([term], density, Changes(changes, is_triplet))[1]
        # The stand-in for exchange is screened by the size of its argument, and so is not smooth.
        is_rough = isinstance(getattr(term, "matrix", None), WellConditioned)
        assert_near(0.5 * (found + found.mT), expected, 3e-4 if is_rough else 2e-6)
        responding += abs(expected).max() > 1e-3
    assert responding >= 2


@pytest.mark.parametrize(("exchange", "allowed"), [("analytic", 1e-9), ("exact", 2e-4)])
def test_exchange_takes_changes_that_are_not_symmetric(orbitals, exchange, allowed):
    limits = {"analytic_exchange_up_to": 0}
    model = scf.kohn_sham(WATER, xc="hf", exchange=exchange, thresholds=limits)
    changes = orbitals @ np.random.default_rng(0).normal(0, 0.1, (2, 1, *orbitals.T.shape))
    found = model.approximated["exchange"].fine.kernel(np.zeros_like(changes[0]), Changes(changes))
    expected = -0.5 * WATER.RHF().get_k(dm=changes[:, 0], hermi=0)
    assert abs(expected - expected.mT).max() > 0.1
    assert_near(found[:, 0], expected, allowed)


def test_a_solvent_answers_light_with_its_optical_permittivity():
    mol, changes = mole("Li 0 0 0; H 0 0 1.6", "6-31g"), symmetric(11)[None, None]
    water, optical = (
        scf.kohn_sham(mol, solvent=solvent, tolerance=1e-9).approximated["solvent"]
        for solvent in ("water", 1.3328**2)
    )
    for fast, slow in zip(water[:2], optical[:2], strict=True):
        expected = slow.kernel(changes[0], Changes(changes))
        assert_near(fast.kernel(changes[0], Changes(changes, optical=True)), expected, 1e-8)
        assert abs(fast.kernel(changes[0], Changes(changes)) - expected).max() > 1e-2
