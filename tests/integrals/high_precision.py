"""The integrals in 100-digit arithmetic: the referee wherever two programs disagree.

Local operators are sums of Gaussian moments, multiplied out by the binomial theorem. The others
differentiate the closed form for two s functions in Cartesian coordinates.
"""

from functools import cache
from itertools import product
from math import comb, prod

import mpmath
import numpy as np

from benchmarks.obara_saika.sets import harmonic_polynomial
from integrals import Basis
from integrals.shells import AtomBasis, m_values

mp = mpmath.mp.clone()
mp.dps = 100

STEPS = [(1, 0, 0), (0, 1, 0), (0, 0, 1)]
NO_STEP = (0, 0, 0)


def stack(name, a, b, aux=None, **parameters):
    """The values and the three gradient components, for bases that hold one atom each."""
    r = [mp.mpf(p) - mp.mpf(q) for p, q in zip(a.centres[0], b.centres[0], strict=True)]
    rights = [_harmonics_and_terms(f) for f in b.kinds[0].functions]

    def row(left):
        return np.concatenate([_block(name, left, right, r, parameters) for right in rights], 2)

    lefts = [_harmonics_and_terms(f) for f in a.kinds[0].functions]
    if aux is None:
        return np.concatenate([row(left) for left in lefts], axis=1)
    thirds = [_harmonics_and_terms(f) for f in aux.kinds[0].functions]
    blocks = [
        [row(_product(left, third)).reshape(4, len(left[0]), -1, b.size) for third in thirds]
        for left in lefts
    ]
    return np.concatenate([np.concatenate(line, 2) for line in blocks], 1).swapaxes(2, 3)


def element(name, bases, index, **parameters):
    """One element of the stack for any bases, from the block of shells that holds it."""
    shells, places = zip(*map(_shell_with, bases, index[1:]), strict=True)
    return stack(name, *shells, **parameters)[index[0], *places]


def _shell_with(basis, function):
    for centre, atom in zip(basis.centres, basis.atoms, strict=True):
        for radial in atom.functions:
            if function <= 2 * radial.l:
                return Basis([AtomBasis.of((radial,))], centre), function
            function -= 2 * radial.l + 1
    raise IndexError(function)


def boys(n, x):
    return mp.hyp1f1(n + 0.5, n + 1.5, -mp.mpf(x)) / (2 * n + 1)


def _plus(p, q):
    return p[0] + q[0], p[1] + q[1], p[2] + q[2]


def _harmonics_and_terms(function):
    harmonics = []
    for m in m_values(function.l):
        norm, polynomial = harmonic_polynomial(function.l, m)
        harmonics.append((mp.sqrt(norm.numerator / (4 * mp.pi * norm.denominator)), polynomial))
    pairs = zip(function.exponents, function.weights, strict=True)
    return harmonics, [(mp.mpf(alpha), mp.mpf(weight)) for alpha, weight in pairs]


def _multiply(first, second):
    result = {}
    for (p, x), (q, y) in product(first.items(), second.items()):
        result[_plus(p, q)] = result.get(_plus(p, q), 0) + x * y
    return result


def _product(first, second):
    harmonics = [(m * n, _multiply(p, q)) for (m, p), (n, q) in product(first[0], second[0])]
    return harmonics, [(a + b, v * w) for (a, v), (b, w) in product(first[1], second[1])]


def _block(name, left, right, r, parameters):
    """[component, left harmonic, right harmonic], rounded to doubles."""
    scheme = _local if name in _LOCAL else _interaction
    primitives = [
        (v * w, scheme(name, alpha, beta, r, **parameters))
        for (alpha, v), (beta, w) in product(left[1], right[1])
    ]
    out = np.empty((4, len(left[0]), len(right[0])))
    for component, step in enumerate([NO_STEP, *STEPS]):

        @cache
        def cartesian(p, q, step=step):
            return mp.fdot((weight, integral(p, q, step)) for weight, integral in primitives)

        @cache
        def half(p, j, cartesian=cartesian):
            norm, polynomial = right[0][j]
            return norm * mp.fdot((x, cartesian(p, q)) for q, x in polynomial.items())

        for (i, (norm, polynomial)), j in product(enumerate(left[0]), range(len(right[0]))):
            out[component, i, j] = norm * mp.fdot((x, half(p, j)) for p, x in polynomial.items())
    return out


_LOCAL = ("overlap", "kinetic", "radial_moment", "three_index_overlap")


def _local(name, alpha, beta, r, n=0):
    c = alpha + beta
    scale = (mp.pi / c) ** 1.5 * mp.exp(-alpha * beta / c * mp.fdot(r, r))

    @cache
    def shifted_moment(axis, i, k):  # of (x - A)^i (x - P)^k, where P is the product's centre
        if i > 0:
            moved = -beta / c * r[axis] * shifted_moment(axis, i - 1, k)
            return shifted_moment(axis, i - 1, k + 1) + moved
        return 0 if k % 2 else prod(range(1, k, 2)) / (2 * c) ** (k // 2)

    @cache
    def line(axis, i, j, order):  # differentiated `order` times by A, which is -∂/∂B
        if order > 0:
            lowered = j * line(axis, i, j - 1, order - 1) if j else 0
            return lowered - 2 * beta * line(axis, i, j + 1, order - 1)
        from_b = alpha / c * r[axis]
        return mp.fdot(
            (comb(j, k) * from_b ** (j - k), shifted_moment(axis, i, k)) for k in range(j + 1)
        )

    terms = [
        (comb(n, p) * comb(n - p, q), (2 * p, 2 * q, 2 * (n - p - q)), NO_STEP)
        for p in range(n + 1)
        for q in range(n - p + 1)
    ]
    if name == "kinetic":
        terms = [(-0.5, NO_STEP, _plus(step, step)) for step in STEPS]

    def integral(p, q, step):
        return scale * mp.fdot(
            (weight, prod(line(x, p[x] + shift[x], q[x], order[x] + step[x]) for x in range(3)))
            for weight, shift, order in terms
        )

    return integral


def _interaction(name, alpha, beta, r, omega=0):
    """By Hobson's theorem, a harmonic polynomial of r becomes the same polynomial of ∇/2α."""
    scalar = cache(_scalar_derivatives(name, alpha, beta, mp.fdot(r, r), mp.mpf(omega)))

    @cache
    def derivative(powers, k):  # of the k-th derivative by R²
        if not any(powers):
            return scalar(k)
        axis = next(x for x in range(3) if powers[x])
        down = tuple(-s for s in STEPS[axis])
        once = _plus(powers, down)
        lowered = once[axis] * derivative(_plus(once, down), k + 1) if once[axis] else 0
        return 2 * (r[axis] * derivative(once, k + 1) + lowered)

    factor = cache(lambda la, lb: (2 * alpha) ** -la * (-2 * beta) ** -lb)
    return lambda p, q, step: factor(sum(p), sum(q)) * derivative(_plus(_plus(p, q), step), 0)


def _scalar_derivatives(name, alpha, beta, r2, omega):
    """Table S1 of Golze et al. The erfc integral is an incomplete gamma function."""
    rho, overlap = alpha * beta / (alpha + beta), (mp.pi / (alpha + beta)) ** 1.5
    coulomb, s2 = overlap * 2 * mp.pi / rho, omega**2 / (omega**2 + rho)
    decay, rate = omega * rho / (rho + omega), rho**2 / (rho + omega)
    damped = overlap * mp.exp(-decay * r2)
    inner = cache(lambda j: (-rate) ** j * boys(j, rate * r2))

    def long_range(k):
        return s2 ** (k + 0.5) * boys(k, s2 * rho * r2)

    def short_range(k):
        t = rho * r2
        if s2 * t < 20:
            return boys(k, t) - long_range(k)
        return (mp.gammainc(k + 0.5, s2 * t) - mp.gammainc(k + 0.5, t)) / (2 * t ** (k + 0.5))

    def leibniz(k):
        return mp.fsum(comb(k, j) * (-decay) ** (k - j) * inner(j) for j in range(k + 1))

    return {
        "coulomb": lambda k: coulomb * (-rho) ** k * boys(k, rho * r2),
        "erf_coulomb": lambda k: coulomb * (-rho) ** k * long_range(k),
        "erfc_coulomb": lambda k: coulomb * (-rho) ** k * short_range(k),
        "gaussian_coulomb": lambda k: damped * 2 * mp.pi / (rho + omega) * leibniz(k),
        "gaussian": lambda k: damped * (mp.pi / (rho + omega)) ** 1.5 * (-decay) ** k,
    }[name]
