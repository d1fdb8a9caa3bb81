"""How a pair's fit separates in the frame whose z axis is the bond.

There a function varies as cos(mφ) or sin(mφ). The product of two functions with |m| = μa and μb
holds the orders M = μa + μb and |μa - μb|, and only auxiliary functions of order M fit it. So the
fit splits into one small problem per M, which the cosines and the sines share.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from integrals.arrays import Floats, Indices
from integrals.shells import AtomBasis, m_values


class AtomKind(NamedTuple):
    """The orbital and auxiliary functions of an atom."""

    orbital: AtomBasis
    auxiliary: AtomBasis


class Order(NamedTuple):
    """The fit problem of one M."""

    a: Indices  # per row: the cosine-type function of each atom whose product it stands for
    b: Indices
    columns: Indices  # the cosine-type auxiliary functions: the last shells in `PairLayout`'s order
    rows: slice  # among the rows of all orders


class PairLayout:
    """Index tables for the pairs of two kinds of atom, or for one atom with itself (`b` is None).

    The pair's auxiliary functions are those of a, then those of b. In the bond frame a vector over
    them has the shape (M, cosine or sine, shell), with shells sorted by l and zeros where M > l.

    Attributes:
        columns: for each M, its cosine-type auxiliary functions.
        orders: the problem for each M that some product holds.
        coupling: a sparse matrix from the products (a, b) to (cosine or sine, row).
        l: that of each auxiliary function.
        places: where each stands in such a vector, flattened.
    """

    def __init__(self, a: AtomKind, b: AtomKind | None) -> None:
        self.a, self.b, self.on_site = a, b or a, b is None
        sets = [a.auxiliary] if b is None else [a.auxiliary, b.auxiliary]
        l = np.concatenate([functions.function_l for functions in sets])
        m = np.concatenate([functions.function_m for functions in sets])
        self.size, self.top = len(l), int(l.max())
        self.charges = np.concatenate([charges_of(functions) for functions in sets])
        self.l, is_first = l, m == np.array([m_values(degree)[0] for degree in l])
        ranks = np.argsort(np.argsort(l[is_first], kind="stable"))  # of the shells, by l
        self.n_shells = len(ranks)
        self.places = (2 * abs(m) + (m < 0)) * len(ranks) + ranks[np.cumsum(is_first) - 1]

        by_l = np.argsort(l, kind="stable")
        self.columns = [by_l[m[by_l] == order] for order in range(self.top + 1)]
        self.orders: list[Order] = []
        highest = min(self.top, self.a.orbital.max_l + self.b.orbital.max_l)
        m_a, m_b = self.a.orbital.function_m[:, None], self.b.orbital.function_m
        self.n_rows = 0
        for order in range(highest + 1):
            holds = (m_a >= 0) & (m_b >= 0) & ((m_a + m_b == order) | (abs(m_a - m_b) == order))
            rows = slice(self.n_rows, self.n_rows + int(holds.sum()))
            first, second = np.nonzero(holds)
            self.orders.append(Order(first, second, self.columns[order], rows))
            self.n_rows = rows.stop
        self.coupling = self._couple()
        self.decoupling = self.coupling.T.tocsr()

    @property
    def tensor_size(self) -> int:
        """The numbers that one pair's fit stores."""
        return sum(len(order.a) * len(order.columns) for order in self.orders)

    def _couple(self) -> sparse.csr_array:
        """The addition theorems of sine and cosine, relative to the product of two cosines."""
        first, second = self.a.orbital, self.b.orbital
        a = np.concatenate([order.a for order in self.orders])
        b = np.concatenate([order.b for order in self.orders])
        order = np.repeat(
            np.arange(len(self.orders)), [len(of_order.a) for of_order in self.orders]
        )
        mu_a, mu_b = first.function_m[a], second.function_m[b]
        sine_a, sine_b = _sine_partners(first)[a], _sine_partners(second)[b]
        is_sum, difference = mu_a + mu_b == order, np.sign(mu_a - mu_b)
        terms = [  # cosine (0) or sine (1) of Mφ, the two functions, and the factor
            (0, a, b, np.ones(len(a))),
            (0, sine_a, sine_b, np.where(is_sum, -1.0, 1.0) * (mu_a > 0) * (mu_b > 0)),
            (1, sine_a, b, np.where(is_sum, 1.0, difference) * (mu_a > 0)),
            (1, a, sine_b, np.where(is_sum, 1.0, -difference) * (mu_b > 0)),
        ]
        rows = np.concatenate([part * len(a) + np.arange(len(a)) for part, *_ in terms])
        columns = np.concatenate([i * second.size + j for _, i, j, _ in terms])
        factors = np.concatenate([factor for *_, factor in terms])
        return sparse.csr_array((factors, (rows, columns)), (2 * len(a), first.size * second.size))


@lru_cache(maxsize=512)
def pair_layout(a: AtomKind, b: AtomKind | None) -> PairLayout:
    """The shared layout for these kinds."""
    return PairLayout(a, b)


def charges_of(atom: AtomBasis) -> Floats:
    """The integral of each function over all space."""
    per_shell = [0.0 if f.l else 0.5 * np.pi * f.moment for f in atom.functions]
    return np.repeat(per_shell, 2 * atom.packed.l + 1)


def _sine_partners(atom: AtomBasis) -> Indices:
    """For each function with m ≥ 0, the one of its shell with -m."""
    return np.arange(atom.size) + np.where(atom.function_l == 1, 1, -2) * atom.function_m
