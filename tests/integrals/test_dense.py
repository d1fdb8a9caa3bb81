"""Work in place on Hermitian matrices, against plain NumPy."""

import numpy as np
import pytest

from integrals.arrays import adjoint, in_single
from integrals.machinery.dense import add_adjoint, diagonalise, subtract_symmetric
from tests.molecules import assert_near


def random(*shape, is_complex):
    parts = np.random.default_rng(sum(shape)).normal(size=(2, *shape))
    return parts[0] + 1j * parts[1] if is_complex else parts[0]


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("shape", [(1, 1), (2, 3, 5, 5), (1100, 1100)])
def test_tiles_and_bands_cover_the_matrix(shape, is_complex):
    matrix, left = (random(*of, is_complex=is_complex) for of in (shape, (*shape[:-1], 2)))
    hermitian, right = matrix + adjoint(matrix), 1 + adjoint(left)
    assert_near(add_adjoint(matrix, 0.5), 0.5 * hermitian, 0)
    expected = hermitian - left @ right - adjoint(left @ right)
    assert_near(subtract_symmetric(hermitian, left, right), expected, 1e-13)


@pytest.mark.parametrize("is_complex", [False, True])
def test_eigenvectors_take_the_place_and_the_precision_of_the_matrix(is_complex):
    matrix = add_adjoint(random(2, 6, 6, is_complex=is_complex))
    for given, error in (matrix.copy(), 1e-13), (in_single(matrix), 2e-5):
        values, vectors = diagonalise(given)
        assert np.shares_memory(vectors, given)
        assert_near(values, np.linalg.eigvalsh(matrix), error)
        assert_near(matrix @ vectors, vectors * values[:, None], error)
