"""Screening against its off switch."""

import numpy as np
import pytest

import integrals
from integrals import Basis, Shell
from integrals.shg import driver
from tests.integrals.cases import TWO_CENTRE, assert_close, random_shells, short_name, stack


def chain(shells, atoms=14):
    """Atoms on a line, with gaps that grow from 0.7 to 16 bohr."""
    return Basis([shells] * atoms, np.outer(np.arange(atoms) ** 2, [0.2, 0.4, 0.5]))


def unscreened(monkeypatch, name, *bases, **parameters):
    with monkeypatch.context() as patch:
        patch.setattr(driver, "SCREENING", np.inf)
        return stack(integrals, name, *bases, **parameters)


@pytest.mark.parametrize(("name", "parameters"), TWO_CENTRE, ids=short_name)
@pytest.mark.parametrize(("top", "contraction"), [(0, "segmented"), (2, "family"), (4, "general")])
def test_screening_changes_no_digit(monkeypatch, name, parameters, top, contraction):
    a = chain(random_shells(np.random.default_rng(16), top, contraction))
    expected = unscreened(monkeypatch, name, a, **parameters)
    assert_close(stack(integrals, name, a, **parameters), expected, 1e-15)


def test_screening_changes_no_digit_of_the_three_index_overlap(monkeypatch):
    random = np.random.default_rng(17)
    b, aux = chain(random_shells(random, 2, "family")), random_shells(random, 4, "segmented")
    bases = b.select([0]), b, chain(aux, 1)
    expected = unscreened(monkeypatch, "three_index_overlap", *bases)
    assert_close(stack(integrals, "three_index_overlap", *bases), expected, 1e-15)


def test_screening_skips_distant_pairs(monkeypatch):
    a = chain([Shell(0, 0.5)])
    everything = unscreened(monkeypatch, "overlap", a)[0]
    assert np.count_nonzero(integrals.overlap(a)) < 0.7 * np.count_nonzero(everything)


def test_skipped_blocks_are_zero_whatever_the_memory_held_before():
    near = Basis([[Shell(1, 1.0)]] * 2, [[0, 0, 0], [0.5, 0.5, 0.5]])
    far = near.moved_to(100 * near.centres)
    for second in (None, far.select([0, 1])):
        integrals.overlap(near)  # frees an array of the same size, full of numbers
        assert not integrals.overlap(far, second)[:3, 3:].any()


def test_a_call_with_only_distant_pairs_keeps_its_relative_precision():
    a, b = (Basis([[Shell(0, 1.0)]], [[0, 0, z]]) for z in (0, 30))
    np.testing.assert_allclose(integrals.overlap(a, b), [[np.exp(-450)]], rtol=1e-13, atol=0)
