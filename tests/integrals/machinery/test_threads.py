"""The number of threads changes no result, and neither do other callers."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

import integrals
from benchmarks import obara_saika
from integrals.machinery.threads import parallel_map, thread_count
from tests.integrals.cases import assert_close, random_basis, random_triple, stack


def large_calls(seed):
    """Calls with enough work to be shared among threads, on bases that have no plans yet."""
    random = np.random.default_rng(seed)
    a, triple = random_basis(random, 40, 3, "general", 3.0), random_triple(random, 64, 2, 4)
    weights = random.normal(size=(a.size, a.size))
    return [
        partial(stack, integrals, "overlap", a),
        partial(stack, integrals, "erfc_coulomb", a, omega=0.4),
        partial(stack, integrals, "radial_moment", a, n=2),
        partial(stack, integrals, "three_index_overlap", *triple),
        partial(integrals.forces, integrals.coulomb, a, weights=weights),
        partial(obara_saika.coulomb, a),
    ]


@pytest.mark.parametrize("count", [2, 5])
def test_more_threads_give_what_one_gives(count):
    for call in large_calls(19):
        with integrals.threads(1):
            expected = call()
        with integrals.threads(count):
            assert_close(call(), expected, 1e-14)


def test_calls_from_several_threads_at_once():
    calls = large_calls(20) + large_calls(21)
    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(lambda call: call(), calls * 2))
    for call, result in zip(calls * 2, results, strict=True):
        assert_close(result, call(), 1e-14)


def test_the_count_comes_from_the_block_and_else_from_the_environment(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    with integrals.threads(7), integrals.threads(None):
        assert thread_count() == 7
    assert thread_count() == 3


def test_an_error_on_any_thread_reaches_the_caller():
    with integrals.threads(2), pytest.raises(ZeroDivisionError):
        parallel_map(lambda n: 1 / (n - 50), range(100))
