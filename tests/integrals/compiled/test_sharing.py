"""Kernels that share their tasks and their output, and the dense algebra around them."""

import numpy as np
import pytest

from integrals.compiled.foreign import matmul
from integrals.compiled.jit import kernel
from integrals.compiled.sharing import TURN, add_blocks, in_turns, next_task
from integrals.machinery import dense
from integrals.machinery.threads import SharedSums, parallel_map, threads
from integrals.points import compact_groups
from tests.molecules import assert_near


@kernel
def count_visits(tickets, visits):
    for _ in range(TURN):
        task = next_task(tickets)
        if task >= 0:
            visits[task] += 1


@kernel
def multiply(a, b, out):
    matmul(a, b, out)


@pytest.mark.parametrize("count", [0, 1, TURN, TURN + 1, 5000])
@pytest.mark.parametrize("workers", [1, 3, 64])
def test_every_task_is_taken_once(count, workers):
    visits = np.zeros(count, int)
    with threads(workers):
        in_turns(lambda tickets: count_visits(tickets, visits), count)
    assert visits.tolist() == [1] * count


def test_threads_that_add_to_the_same_rows_lose_nothing_and_share_a_large_matrix():
    sums, copies = SharedSums(1200, 1000), set()
    blocks, places = np.ones((3000, 2, 200)), np.zeros((3000, 2), int)
    columns = np.tile(np.arange(200), (3000, 1))

    def add(_):
        copies.add(id(sums.local))
        add_blocks(blocks, places, columns, sums.local)

    with threads(8):
        parallel_map(add, range(64))
    assert (len(copies), np.unique(sums.total()).tolist()) == (1, [0, 64 * 6000])


@pytest.mark.parametrize("seed", range(30))
def test_a_kernel_multiplies_parts_of_matrices_and_their_transposes(seed):
    random = np.random.default_rng(seed)
    (m, k, n), (a, b, out) = random.integers([1, 0, 1], 4), random.normal(size=(3, 5, 5))
    a, b = (one.T if random.integers(2) else one for one in (a, b))
    expected = out.copy()
    expected[:m, :n] = a[:m, :k] @ b[:k, :n]
    multiply(a[:m, :k], b[:k, :n], out[:m, :n])
    assert_near(out, expected, 1e-14)


@pytest.mark.parametrize(
    ("left", "right"),
    [((9, 9), (9, 50)), ((4, 4), (40, 4, 3)), ((30, 5, 6), (2, 30, 6, 5)), ((2, 7, 7), (7, 1))],
)
def test_a_product_is_the_same_however_it_is_shared(left, right, monkeypatch):
    monkeypatch.setattr(dense, "_PRODUCTS_PER_TASK", 1)
    a, b = (np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j] for shape in (left, right))
    with threads(3):
        assert_near(dense.product(a, b), a @ b, 1e-14)


@pytest.mark.parametrize("dtype", [np.float32, float, np.complex64, complex])
def test_eigenvectors_in_each_precision(dtype):
    values = np.random.default_rng(0).normal(size=(40, 40, 2)) @ [1, 1j]
    matrix = values + values.conj().T
    matrix = (matrix if np.dtype(dtype).kind == "c" else matrix.real).astype(dtype)
    levels, vectors = dense.diagonalise(matrix.copy())
    assert_near(matrix @ vectors, vectors * levels, 300 * np.finfo(dtype).eps)
    assert_near(levels, np.linalg.eigvalsh(matrix), 300 * np.finfo(dtype).eps)


@pytest.mark.parametrize(("count", "size"), [(0, 8), (5, 8), (1000, 1), (1001, 10), (50_000, 376)])
def test_groups_on_a_line_are_its_stretches(count, size):
    places = np.random.default_rng(count).permutation(count) // 2  # with ties
    with threads(4):
        groups = compact_groups(np.outer(places, [0.1, 1.0, -0.3]), size)
    assert [sorted(places[group]) for group in groups] == [
        [n // 2 for n in range(start, min(start + size, count))] for start in range(0, count, size)
    ]
