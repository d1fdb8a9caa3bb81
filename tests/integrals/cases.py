"""Random bases, the list of integrals, and the comparison that all of the engine's tests use."""

import numpy as np
from numpy.testing import assert_allclose

from benchmarks.engine import libcint as libcint_calls
from integrals import Basis, Shell

TOLERANCE = 1e-11

TWO_CENTRE = [
    ("overlap", {}),
    ("kinetic", {}),
    ("coulomb", {}),
    ("erf_coulomb", {"omega": 0.7}),
    ("erfc_coulomb", {"omega": 0.7}),
    ("gaussian_coulomb", {"omega": 0.7}),
    ("gaussian", {"omega": 0.7}),
    *[("radial_moment", {"n": n}) for n in range(6)],
]

CONTRACTIONS = ["segmented", "general", "family"]


def short_name(value):
    """A test id for the parameters of an integral."""
    if isinstance(value, dict):
        return ",".join(f"{key}={item}" for key, item in value.items()) or "plain"
    return None


def random_shells(random, top, contraction):
    """Shells of every l up to `top`, out of order."""

    def exponents(count):
        return 10 ** random.uniform(-0.8, 1.0, count)

    def coefficients(*shape):
        return random.uniform(0.2, 1, shape) * random.choice([-1, 1, 1], shape)

    shared, shells = exponents(3), []
    for l in random.permutation(top + 1).tolist():
        count = 2 if l < 3 else 1
        if contraction == "segmented":
            shells += [Shell(l, exponents(k), coefficients(k)) for k in (3, 1)[-count:]]
        else:
            own = shared if contraction == "family" else exponents(2)
            shells.append(Shell(l, own, coefficients(len(own), count)))
    return shells


def random_basis(random, atoms, top, contraction="segmented", spread=1.5):
    """Atoms of two kinds by turns. The second kind stops one l lower."""
    kinds = [random_shells(random, l, contraction) for l in (top, max(top - 1, 0))]
    return Basis([kinds[i % 2] for i in range(atoms)], random.normal(0, spread, (atoms, 3)))


def random_triple(random, atoms, top, top_aux, contraction="segmented"):
    """a, b and aux for (abã). One atom of b shares the centre of a."""
    a, b = (random_basis(random, count, top, contraction) for count in (1, atoms))
    aux = Basis([random_shells(random, top_aux, contraction)], a.centres)
    return a, b.moved_to([*b.centres[:-1], a.centres[0]]), aux


def stack(package, name, *bases, **parameters):
    """The values and the three gradient components in one array."""
    values, gradient = getattr(package, name)(*bases, deriv=True, **parameters)
    return np.concatenate([values[None], gradient])


def libcint_stack(name, *bases, **parameters):
    arrays = libcint_calls.prepare(name, *bases, deriv=True, **parameters)()
    return libcint_calls.as_stack(arrays, name, **parameters)


def assert_close(actual, expected, tolerance=TOLERANCE):
    """Equal within `tolerance` of the largest element, which must not be zero."""
    largest = abs(expected).max()
    assert largest > 0
    assert actual.shape == expected.shape
    assert_allclose(actual, expected, rtol=0, atol=tolerance * largest, equal_nan=False)


def assert_matches(package, name, bases, parameters, expected, tolerance=TOLERANCE):
    """Both forms of the call give `expected`. Values and gradient each have their own scale."""
    actual = stack(package, name, *bases, **parameters)
    assert_close(getattr(package, name)(*bases, **parameters), expected[0], tolerance)
    assert_close(actual[0], expected[0], tolerance)
    assert_close(actual[1:], expected[1:], tolerance)
